// Rows of several vectors: their random waits and their rates. Highway includes this file once for
// each instruction set.

#if defined(EPIJUMP_ROWS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef EPIJUMP_ROWS_INL
#undef EPIJUMP_ROWS_INL
#else
#define EPIJUMP_ROWS_INL
#endif

#include "engines/lanes/kernels.hpp"
#include "engines/lanes/vector_math-inl.hpp"

// Unrolled so that arrays of vectors stay in registers. A lambda would not inherit the target.
#undef EPIJUMP_EACH_VECTOR
#define EPIJUMP_EACH_VECTOR \
  _Pragma("GCC unroll 8") for (std::size_t v = 0, at = 0; v < Vectors; ++v, at += vector_lanes)

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {

template <std::size_t Vectors>
using VectorArray = std::array<Real, Vectors>;

HWY_INLINE Word only_where(Mask mask, Word value) {
  return as_word(hn::IfThenElseZero(mask, as_real(value)));
}

/// Turns random bits into Generator::exponential() of them. Each stage is done for all the vectors
/// before the next, since one logarithm's chain is longer than the processor looks ahead.
template <std::size_t Vectors>
HWY_INLINE void make_exponential(VectorArray<Vectors>& values) {
  VectorArray<Vectors> s;
  VectorArray<Vectors> z;
  VectorArray<Vectors> sum;
  EPIJUMP_EACH_VECTOR {
    const Real u = one_to_two(as_word(values[v])) - real(Generator::just_below_one);
    const Real m = split_for_log(u, values[v]);
    s[v] = (real(1) - m) / (m + real(1));
  }
  EPIJUMP_EACH_VECTOR values[v] = values[v] * real(-std::numbers::ln2);
  EPIJUMP_EACH_VECTOR z[v] = s[v] * s[v];
  EPIJUMP_EACH_VECTOR sum[v] = real(math::log_series[5]) * z[v];
#pragma GCC unroll 5
  for (std::size_t n = 5; n > 0; --n) {
    EPIJUMP_EACH_VECTOR sum[v] = sum[v] + real(math::log_series[n - 1]);
    EPIJUMP_EACH_VECTOR sum[v] = sum[v] * z[v];
  }
  EPIJUMP_EACH_VECTOR sum[v] = sum[v] + real(2);
  EPIJUMP_EACH_VECTOR values[v] = values[v] + s[v] * sum[v];
}

/// Runs the state program, and writes the running sums of the rates. `least` is the lowest of the
/// rates that could be negative, or 0.
template <std::size_t Vectors>
HWY_INLINE void sum_rates(const LanePlan& plan, double* slots, double* running,
                          VectorArray<Vectors>& total, VectorArray<Vectors>& least) {
  constexpr std::size_t width = Vectors * vector_lanes;
  execute_lanes<Vectors>(plan.program, slots);
  EPIJUMP_EACH_VECTOR total[v] = least[v] = real(0);
  for (const LanePlan::Rate term : plan.rates) {
    const double* constant = slots + term.constant * width;
    const double* first = slots + term.first * width;
    const double* second = slots + term.second * width;
    VectorArray<Vectors> rate;
    EPIJUMP_EACH_VECTOR rate[v] = load(constant + at);
    if (term.factors > 0) EPIJUMP_EACH_VECTOR rate[v] = rate[v] * load(first + at);
    if (term.factors > 1) EPIJUMP_EACH_VECTOR rate[v] = rate[v] * load(second + at);
    if (term.checked) EPIJUMP_EACH_VECTOR least[v] = hn::Min(least[v], rate[v]);
    EPIJUMP_EACH_VECTOR {
      total[v] = total[v] + rate[v];
      store(total[v], running + at);
    }
    running += width;
  }
}

}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
