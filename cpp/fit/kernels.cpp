#include "fit/kernels.hpp"

#include "simd/targets.hpp"
#include "timeline/walk_steps.hpp"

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

/// Calls visit(cell) for the lanes of a mask.
template <class Visit>
HWY_INLINE void for_each_lane(Mask mask, std::size_t at, Visit visit) {
  for (std::uint32_t left = mask_bits(mask); left != 0; left &= left - 1)
    visit(at + static_cast<std::size_t>(std::countr_zero(left)));
}

void plan_gather(Sources& sources) {
  const std::uint64_t* places = sources.places.data();
  const Word lane_bits = word(vector_lanes - 1);
  sources.scattered.clear();
  for (std::size_t at = 0, end = sources.places.size(); at < end; at += vector_lanes) {
    const Word early = load(places + at) - word(places[at]);
    const Word late = load(places + at) + lane_bits - word(places[at + vector_lanes - 1]);
    const auto is_early = hn::AndNot(lane_bits, early) == word(0);
    const auto is_near = hn::Or(is_early, hn::AndNot(lane_bits, late) == word(0));
    store(hn::IfThenElse(is_early, early, hn::Or(late, word(vector_lanes))), &sources.picks[at]);
    for_each_lane(hn::RebindMask(Reals(), hn::Not(is_near)), at,
                  [&](std::size_t cell) { sources.scattered.push_back(cell); });
  }
}

void gather(const Sources& sources, const double* from, double* to) {
  const std::uint64_t* places = sources.places.data();
  const std::uint64_t* picks = sources.picks.data();
#pragma GCC unroll 2
  for (std::size_t at = 0, end = sources.places.size(); at < end; at += vector_lanes) {
    const auto lanes =
        hn::IndicesFromVec(Reals(), hn::And(load(picks + at), word(vector_lanes - 1)));
    const Real early = hn::LoadU(Reals(), from + places[at]);
    const Real late = hn::LoadU(Reals(), from + places[at + vector_lanes - 1] + 1 - vector_lanes);
    const Mask is_late = hn::RebindMask(Reals(), hn::TestBit(load(picks + at), word(vector_lanes)));
    store(hn::IfThenElse(is_late, hn::TableLookupLanes(late, lanes),
                         hn::TableLookupLanes(early, lanes)),
          to + at);
  }
  for (const std::size_t cell : sources.scattered) to[cell] = from[places[cell]];
}

void multiply(double times, const double* from, double* to, std::size_t count) {
#pragma GCC unroll 4
  for (std::size_t at = 0; at < count; at += vector_lanes)
    store(real(times) * load(from + at), to + at);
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

void list_below(double limit, const double* values, std::size_t count,
                std::vector<std::size_t>& places) {
  for (std::size_t at = 0; at < count; at += vector_lanes)
    for_each_lane(load(values + at) < real(limit), at,
                  [&](std::size_t cell) { places.push_back(cell); });
}

bool any_differ(const double* first, const double* second, std::size_t count) {
  Mask same = real(0) == real(0);
#pragma GCC unroll 4
  for (std::size_t at = 0; at < count; at += vector_lanes)
    same = hn::And(same, load(first + at) == load(second + at));
  return !all(same);
}

/// Four rows from `top` on, for the first few columns. Each load of x serves all of them.
template <std::size_t Vectors>
void multiply_tile(const PatchMatrix& matrix, std::size_t top, std::size_t width, const double* x,
                   double* product) {
  constexpr std::size_t rows = 4;
  const std::size_t size = matrix.size();
  const double* entries = &matrix.value[top * (size - 1)];
  std::array<Real, rows * Vectors> sums;
  sums.fill(real(0));
  const auto add = [&](std::size_t other, auto entry_of) HWY_ATTR {
#pragma GCC unroll 16
    for (std::size_t sum = 0; sum < sums.size(); ++sum) {
      sums[sum] = sums[sum] + real(entry_of(sum / Vectors)) *
                                  load(x + other * width + sum % Vectors * vector_lanes);
    }
  };
  for (std::size_t other = 0; other < top; ++other)
    add(other, [&](std::size_t row) { return entries[row * (size - 1) + other]; });
#pragma GCC unroll 4
  for (std::size_t own = 0; own < rows; ++own) {
    add(top + own, [&](std::size_t row) {
      return row == own ? 0 : entries[row * (size - 1) + top + own - (own > row ? 1 : 0)];
    });
  }
  for (std::size_t other = top + rows; other < size; ++other)
    add(other, [&](std::size_t row) { return entries[row * (size - 1) + other - 1]; });
#pragma GCC unroll 16
  for (std::size_t sum = 0; sum < sums.size(); ++sum) {
    const std::size_t row = top + sum / Vectors;
    const std::size_t place = row * width + sum % Vectors * vector_lanes;
    store(sums[sum] + real(matrix.diagonal[row]) * load(x + place), product + place);
  }
}

void multiply_full(const PatchMatrix& matrix, std::size_t width, const double* x, double* product) {
  constexpr std::size_t most = vector_lanes == 8 ? 4 : 2;  // for the sums to stay in registers
  for (std::size_t first = 0; first < width;) {
    const bool wide = width - first >= most * vector_lanes;
    // The last tile may overlap the one before it.
    for (std::size_t top = 0; top < matrix.size(); top += 4) {
      (wide ? multiply_tile<most> : multiply_tile<1>)(matrix, std::min(top, matrix.size() - 4),
                                                      width, x + first, product + first);
    }
    first += (wide ? most : 1) * vector_lanes;
  }
}

void walk_normals(const std::uint64_t* seeds, std::uint64_t salt, double* normals,
                  std::size_t count) {
  const auto uniform = [&](std::size_t at, std::uint64_t offset) HWY_ATTR {
    const Word key = mix_bits(hn::Xor(load(seeds + at), word(walk_steps::key_mask)));
    return one_to_two(mix_bits(key + word(offset))) - real(Generator::just_below_one);
  };
  for (std::size_t at = 0; at < count; at += vector_lanes)
    store(hn::Sqrt(real(-2) * log_normal_range(uniform(at, salt))), normals + at);
  for (std::size_t at = 0; at < count; at += vector_lanes) {
    const Real angle = real(std::numbers::pi) * uniform(at, salt + Generator::golden);
    store(load(normals + at) * cos_of_half_turn(angle), normals + at);
  }
}

void add_reported(BinWeight weight, const double* counts, double scale, const double* lags,
                  double* sums, std::size_t count) {
#pragma GCC unroll 4
  for (std::size_t at = 0; at < count; at += vector_lanes) {
    const Real of_lag = load(lags + at) * real(scale) * real(weight.of_lag);
    store(load(sums + at) + (load(counts + at) * real(weight.of_count) + of_lag), sums + at);
  }
}

constexpr FitKernels kernels{
    execute_cells, walk,          exponentiate, seed,           next_keys,         plan_gather,
    gather,        multiply,      add_times,    copy_if_within, mark_unless_below, list_below,
    any_differ,    multiply_full, walk_normals, add_reported};

}  // namespace
}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace epijump {

const FitKernels& fit_kernels() { return *EPIJUMP_SELECTED(kernels); }

}  // namespace epijump
#endif
