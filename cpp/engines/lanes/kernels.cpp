#include "engines/lanes/kernels.hpp"

#include <atomic>
#include <memory>
#include <stdexcept>

// Keep AVX-512, AVX2 and whatever the compiler may assume. Targets above AVX-512 have lower bits.
// Vectors of no fixed length (SVE, RVV) cannot be kept in arrays.
#define HWY_DISABLED_TARGETS                                                                 \
  ((HWY_AVX3 - 1) | HWY_SSE4 | HWY_SSSE3 | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | \
   HWY_RVV)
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
    Row<Vectors> wait;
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
  Stepper<Vectors>(plan, lanes).run(steps);
}

void step_lanes(const LanePlan& plan, Lanes& lanes, std::size_t steps) {
  constexpr std::array by_vectors{step_vectors<1>, step_vectors<2>, step_vectors<3>,
                                  step_vectors<4>};
  by_vectors[lanes.width / vector_lanes - 1](plan, lanes, steps);
}

constexpr Kernels named(const char* name) {
  return {name, vector_lanes, draw_steps, step_lanes, guess_steps};
}

}  // namespace
}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace epijump {
namespace {

const std::vector<Kernels>& supported() {
  // Never freed, since a daemon thread may still be simulating while the process exits.
  static const std::vector<Kernels>& list = *[] {
    std::vector<Kernels> found;
#if HWY_TARGETS & HWY_AVX3
    if ((hwy::SupportedTargets() & HWY_AVX3) != 0) found.push_back(N_AVX3::named("avx512"));
#endif
#if HWY_TARGETS & HWY_AVX2
    if ((hwy::SupportedTargets() & HWY_AVX2) != 0) found.push_back(N_AVX2::named("avx2"));
#endif
    found.push_back(HWY_NAMESPACE::named("portable"));
    return std::make_unique<std::vector<Kernels>>(found).release();
  }();
  return list;
}

std::atomic<std::size_t> selected{0};

}  // namespace

const Kernels& current_kernels() { return supported()[selected]; }

std::vector<std::string> available_targets() {
  std::vector<std::string> names;
  for (const Kernels& kernels : supported()) names.emplace_back(kernels.name);
  return names;
}

void select_target(const std::string& name) {
  const std::vector<std::string> names = available_targets();
  const auto found = std::ranges::find(names, name);
  if (found == names.end()) throw std::invalid_argument("no SIMD target '" + name + "' here");
  selected = static_cast<std::size_t>(found - names.begin());
}

}  // namespace epijump
#endif
