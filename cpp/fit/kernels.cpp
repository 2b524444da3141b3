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

void seed(std::uint64_t seed, std::uint64_t first, std::uint64_t* random, std::size_t lanes) {
  const std::uint64_t key = Generator::mix(seed + Generator::golden);
  const Word golden = word(Generator::golden);
  for (std::size_t at = 0; at < lanes; at += vector_lanes) {
    const Word a = mix_bits(word(key) + numbers_from(first + at) * golden);
    const Word b = mix_bits(hn::Xor(a, word(std::rotl(key, 29))));
    store(a, random + at);
    store(b, random + lanes + at);
    store(mix_bits(b + golden), random + 2 * lanes + at);
    store(mix_bits(a + b + golden), random + 3 * lanes + at);
  }
}

void next_keys(std::uint64_t* random, std::size_t lanes, std::uint64_t* keys, std::size_t patches) {
  for (std::size_t at = 0; at < lanes; at += vector_lanes)
    store(next_key(random + at, lanes), keys + at);
  for (std::size_t patch = 1; patch < patches; ++patch) {
    const Word offset = word(keyed::patch_key(0, patch));
    for (std::size_t at = 0; at < lanes; at += vector_lanes)
      store(load(keys + at) + offset, keys + patch * lanes + at);
  }
}

void gather(const double* from, const std::uint64_t* sources, double* to, std::size_t count) {
#pragma GCC unroll 8
  for (std::size_t at = 0; at < count; ++at) to[at] = from[sources[at]];
}

void add_times(double times, const double* from, double* to, std::size_t count) {
#pragma GCC unroll 4
  for (std::size_t at = 0; at < count; at += vector_lanes)
    store(load(to + at) + real(times) * load(from + at), to + at);
}

bool copy_if_within(double most, const double* from, double* to, std::size_t count) {
  Mask all_within = real(0) == real(0);
#pragma GCC unroll 4
  for (std::size_t at = 0; at < count; at += vector_lanes) {
    const Mask within = between(load(from + at), 0, most);
    store(hn::IfThenElseZero(within, load(from + at)), to + at);
    all_within = hn::And(all_within, within);
  }
  return all(all_within);
}

void mark_unless_below(double limit, const double* values, double* usual, std::size_t count) {
#pragma GCC unroll 4
  for (std::size_t at = 0; at < count; at += vector_lanes)
    store(hn::IfThenElseZero(load(values + at) < real(limit), load(usual + at)), usual + at);
}

constexpr FitKernels kernels{execute_cells, walk,           exponentiate,
                             seed,          next_keys,      gather,
                             add_times,     copy_if_within, mark_unless_below};

}  // namespace
}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace epijump {

const FitKernels& fit_kernels() { return *EPIJUMP_SELECTED(kernels); }

}  // namespace epijump
#endif
