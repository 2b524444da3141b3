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
  execute_arrays(program, slots, width);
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

/// `grown` is the exponential of a position.
HWY_INLINE Real within_bounds(Real grown, double low, double high) {
  if (std::isinf(high)) return real(low) + grown;
  if (std::isinf(low)) return real(high) - real(1) / grown;
  return hn::Min(real(low) + real(high - low) * (grown / (real(1) + grown)), real(high));
}

void walk(const Walk& how, double* positions, double* values, std::size_t count) {
  Word keys = word(how.key) + numbers_from(how.first_particle) * word(keyed::Stream::stride);
  const Real shift = real(how.shift);
  const Real step = real(how.step);
  for (std::size_t at = 0; at < count; at += vector_lanes) {
    store(load(positions + at) + (shift + step * bell_shaped(mix_bits(keys))), positions + at);
    keys = keys + word(vector_lanes * keyed::Stream::stride);
  }
  const double low = how.low;
  const double high = how.high;
  if (std::isinf(low) && std::isinf(high)) {
    std::copy_n(positions, count, values);
    return;
  }
  const Real limit = real(math::exp_range);
  for (std::size_t at = 0; at < count; at += vector_lanes)
    store(exp(hn::Max(hn::Min(load(positions + at), limit), hn::Neg(limit))), values + at);
  for (std::size_t at = 0; at < count; at += vector_lanes)
    store(within_bounds(load(values + at), low, high), values + at);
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
  // What is not valid becomes 0, so that the cell does no harm until it is run again.
  const auto copy_valid = [&](const double* from, double* to, double most) HWY_ATTR {
#pragma GCC unroll 2
    for (std::size_t at = 0; at < width; at += vector_lanes) {
      const Mask valid = between(load(from + at), 0, most);
      store(hn::IfThenElseZero(valid, load(from + at)), to + at);
      store(hn::IfThenElseZero(valid, load(usual + at)), usual + at);
    }
  };
  for (std::size_t index = 0; index < transitions.size(); ++index) {
    const auto [rate, noise] = cells.laws[index];
    copy_valid(slots + rate * width, &cells.rates[index * width], math::largest);
    if (transitions[index].noisy)
      copy_valid(slots + noise * width, &cells.noises[index * width], Scheme::largest_noise);
  }
  const double* firings = cells.firings.data();
  double* tallies = cells.tallies.data();
#pragma GCC unroll 4
  for (std::size_t at = 0, end = cells.tallies.size(); at < end; at += vector_lanes)
    store(load(tallies + at) + load(firings + at), tallies + at);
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
