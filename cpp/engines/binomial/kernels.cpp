#include "engines/binomial/cells.hpp"
#include "simd/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engines/binomial/kernels.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "engines/binomial/replicates-inl.hpp"

#if HWY_ONCE
namespace epijump {

BinomialKernels binomial_kernels() {
  return {EPIJUMP_SELECTED(step_cells), EPIJUMP_SELECTED(step_replicates)};
}

}  // namespace epijump
#endif
