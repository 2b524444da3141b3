#include "fit/kernels.hpp"

#include "simd/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "fit/kernels.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "engines/binomial/variates-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {
namespace {

void execute_cells(const Program& program, double* slots, std::size_t width) {
  execute_rows(program, slots, width);
}

HWY_INLINE Word numbers_from(std::uint64_t first) { return hn::Iota(Words(), 0) + word(first); }

/// A sum of four uniform variates, with mean 0 and variance 1. A walk needs no true normal ones.
HWY_INLINE Real bell_shaped(Word bits) {
  const Word halves = word(0x0000ffff0000ffff);
  const Word pairs = hn::And(bits, halves) + hn::And(hn::ShiftRight<16>(bits), halves);
  const Word sum = hn::And(pairs, word(0xffffffff)) + hn::ShiftRight<32>(pairs);
  const Real centred = as_real(hn::Or(sum, as_word(real(0x1p52)))) - real(0x1p52 + 2 * 0xffff);
  return centred * real(std::numbers::sqrt3 * 0x1p-16);
}

HWY_INLINE Real within_bounds(Real position, double low, double high) {
  if (std::isinf(low) && std::isinf(high)) return position;
  const Real limit = real(math::exp_range);
  const Real grown = exp(hn::Max(hn::Min(position, limit), hn::Neg(limit)));
  if (std::isinf(high)) return real(low) + grown;
  if (std::isinf(low)) return real(high) - real(1) / grown;
  return hn::Min(real(low) + real(high - low) * (grown / (real(1) + grown)), real(high));
}

void walk(const Walk& how, double* positions, double* values, std::size_t count) {
  for (std::size_t at = 0; at < count; at += vector_lanes) {
    const Word keys =
        word(how.key) + numbers_from(how.first_particle + at) * word(keyed::Stream::stride);
    const Real moved =
        load(positions + at) + (real(how.shift) + real(how.step) * bell_shaped(mix_bits(keys)));
    store(moved, positions + at);
    store(within_bounds(moved, how.low, how.high), values + at);
  }
}

double exponentiate(double* weights, std::size_t count) {
  Real highest = real(-math::infinity);
  for (std::size_t at = 0; at < count; at += vector_lanes)
    highest = hn::Max(highest, load(weights + at));
  const double top = hn::GetLane(hn::MaxOfLanes(Reals(), highest));
  if (top == -math::infinity) return top;
  const Real lowest = real(-math::exp_range / 2);  // so that squares stay in the normal range
  for (std::size_t at = 0; at < count; at += vector_lanes) {
    const Real below = load(weights + at) - real(top);
    store(hn::IfThenZeroElse(below < lowest, exp(hn::Max(below, lowest))), weights + at);
  }
  return top;
}

void seed_cells(ParticleCells& cells, std::uint64_t seed, std::uint64_t first) {
  const std::uint64_t key = Generator::mix(seed + Generator::golden);
  const Word golden = word(Generator::golden);
  for (std::size_t at = 0; at < cells.width; at += vector_lanes) {
    const Word a = mix_bits(word(key) + numbers_from(first + at) * golden);
    const Word b = mix_bits(hn::Xor(a, word(std::rotl(key, 29))));
    store(a, &cells.random[at]);
    store(b, &cells.random[cells.width + at]);
    store(mix_bits(b + golden), &cells.random[2 * cells.width + at]);
    store(mix_bits(a + b + golden), &cells.random[3 * cells.width + at]);
  }
}

void prepare_step(ParticleCells& cells) {
  const std::size_t width = cells.width;
  const std::vector<Transition>& transitions = cells.scheme.net.transitions;
  const double* slots = cells.slots.data();
  double* usual = cells.usual.data();
  for (std::size_t index = 0; index < transitions.size(); ++index) {
    const double* rate = slots + cells.laws[index].rate * width;
    const double* noise = slots + cells.laws[index].noise * width;
    const double* firings = &cells.firings[index * width];
    double* tallies = &cells.tallies[index * width];
    double* rates = &cells.rates[index * width];
    double* noises = transitions[index].noisy ? &cells.noises[index * width] : nullptr;
    for (std::size_t at = 0; at < width; at += vector_lanes) {
      Truth valid = hn::And(load(usual + at) > real(0), between(load(rate + at), 0, math::largest));
      if (noises != nullptr) {
        valid = hn::And(valid, between(load(noise + at), 0, Scheme::largest_noise));
        store(load(noise + at), noises + at);
      }
      store(hn::IfThenElseZero(valid, real(1)), usual + at);
      store(hn::IfThenElseZero(valid, load(rate + at)), rates + at);
      store(load(tallies + at) + load(firings + at), tallies + at);
    }
  }
  std::uint64_t* random = cells.random.data();
  std::uint64_t* keys = cells.keys.data();
  for (std::size_t at = 0; at < width; at += vector_lanes)
    store(next_key(random + at, width), keys + at);
}

constexpr FitKernels kernels{execute_cells, walk, exponentiate, seed_cells, prepare_step};

}  // namespace
}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace epijump {

const FitKernels& fit_kernels() { return *EPIJUMP_SELECTED(kernels); }

}  // namespace epijump
#endif
