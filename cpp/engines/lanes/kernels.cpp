#include "engines/lanes/kernels.hpp"

#include "simd/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engines/lanes/kernels.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "engines/lanes/guess-inl.hpp"
#include "engines/lanes/step-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {
namespace {

void draw_steps(Generator& random, double* waits, double* choices, std::size_t count) {
  constexpr std::size_t Vectors = most_vectors;
  Generator local = random;
  for (std::size_t step = 0; step < count; ++step) {
    waits[step] = std::bit_cast<double>(local.next());
    choices[step] = std::bit_cast<double>(local.next());
  }
  random = local;
  for (std::size_t first = 0; first < count; first += Vectors * vector_lanes) {
    VectorArray<Vectors> wait;
    EPIJUMP_EACH_VECTOR wait[v] = hn::LoadU(Reals(), waits + first + at);
    make_exponential(wait);
    EPIJUMP_EACH_VECTOR {
      hn::StoreU(wait[v], Reals(), waits + first + at);
      const Word bits = as_word(hn::LoadU(Reals(), choices + first + at));
      hn::StoreU(one_to_two(bits) - real(1), Reals(), choices + first + at);
    }
  }
}

std::size_t guess_steps(GuessedSteps& tables, GuessedSteps::Round& round, const double* waits,
                        const double* choices) {
  return Guesser<>(tables, round).run(waits, choices);
}

template <std::size_t Vectors>
HWY_NOINLINE void step_vectors(const LanePlan& plan, Lanes& lanes, std::size_t steps) {
  LaneStepper<Vectors>(plan, lanes).run(steps);
}

void step_lanes(const LanePlan& plan, Lanes& lanes, std::size_t steps) {
  constexpr std::array by_vectors{step_vectors<1>, step_vectors<2>, step_vectors<3>,
                                  step_vectors<4>};
  by_vectors[lanes.width / vector_lanes - 1](plan, lanes, steps);
}

constexpr DirectKernels kernels{vector_lanes, draw_steps, step_lanes, guess_steps};

}  // namespace
}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace epijump {

const DirectKernels& direct_kernels() { return *EPIJUMP_SELECTED(kernels); }

}  // namespace epijump
#endif
