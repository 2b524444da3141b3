#include "engines/table/candidates.hpp"

#include <span>

#include "simd/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engines/table/candidates.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include <hwy/highway.h>

// The vectors are short, but the newer instruction sets need fewer instructions for them.
HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {
namespace {

/// Starts loading what a candidate will need.
template <std::size_t Pairs>
HWY_INLINE void fetch(const Taking& at, const Candidate& candidate) {
  const Source& source = at.sources[candidate.channel];
  const double* counts = at.slots + candidate.patch * at.slots_width;
  const Range* limits = at.limits + candidate.patch * at.limits_width;
  __builtin_prefetch(at.slots + source.count);
  __builtin_prefetch(at.firings + candidate.patch * at.firings_width + source.transition);
  for (const Effect::Pair& pair : std::span(at.effects[source.transition].pairs.data(), Pairs)) {
    __builtin_prefetch(counts + pair.falling);
    __builtin_prefetch(counts + pair.rising);
    __builtin_prefetch(limits + pair.falling);
    __builtin_prefetch(limits + pair.rising);
  }
}

template <std::size_t Pairs, bool Fetches>
void take(Taking& taking, std::size_t end) {
  const Taking at = taking;
  std::size_t next = at.next;
  std::int64_t events = 0;
  bool doubtful = false;
  while (next != end) {
    if constexpr (Fetches) fetch<Pairs>(at, at.candidates[next + Taking::fetched_ahead]);
    const Candidate& candidate = at.candidates[next];
    const Source& source = at.sources[candidate.channel];
    const Verdicts below = judge(candidate, source, at.heights[next++], at.slots);
    if (below[0] != below[1]) [[unlikely]] {
      doubtful = true;
      break;
    }
    events -= below[0];
    const std::size_t patch = candidate.patch;
    at.firings[patch * at.firings_width + source.transition] += where(below, Ends{1, 1})[0];
    double* const counts = at.slots + patch * at.slots_width;
    const Range* const limits = at.limits + patch * at.limits_width;
    const Effect::Pair* const pairs = at.effects[source.transition].pairs.data();
    std::array<double, Pairs> fallen;  // NOLINT(*-member-init)
    std::array<double, Pairs> risen;   // NOLINT(*-member-init)
#pragma GCC unroll 3
    for (std::size_t index = 0; index < Pairs; ++index) {
      const Effect::Pair& pair = pairs[index];
      fallen[index] = counts[pair.falling] += where(below, Ends{pair.fall, 0})[0];
      risen[index] = counts[pair.rising] += where(below, Ends{pair.rise, 0})[0];
    }
    bool left = false;
#pragma GCC unroll 3
    for (std::size_t index = 0; index < Pairs; ++index) {
      left = left || fallen[index] < limits[pairs[index].falling].low ||
             risen[index] > limits[pairs[index].rising].high;
    }
    if (left) [[unlikely]]
      break;
  }
  taking.next = next;
  taking.events = events;
  taking.doubtful = doubtful;
}

TakeCandidates taker(std::size_t pairs, bool fetches) {
  if (pairs <= 1) return fetches ? take<1, true> : take<1, false>;
  if (pairs == 2) return fetches ? take<2, true> : take<2, false>;
  return fetches ? take<Effect::most_pairs, true> : take<Effect::most_pairs, false>;
}

}  // namespace
}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace epijump {

TakeCandidates taker_of_candidates(std::size_t pairs, bool fetches) {
  return EPIJUMP_SELECTED(taker)(pairs, fetches);
}

}  // namespace epijump
#endif
