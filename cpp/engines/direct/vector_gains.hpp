#pragma once

// What vectors gain over single steps, as measured. These choose between ways to the same steps,
// so they change no bit.

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "engines/lanes/plan.hpp"

namespace epijump {

/// Vectors gain more on instructions than on terms, provided that each has a vector form.
inline bool mostly_instructions(const LanePlan& plan) {
  return plan.program.size() >= std::max<std::size_t>(plan.rates.size(), 12) &&
         std::ranges::all_of(plan.program,
                             [](const Instruction& step) { return step.op <= Op::Power; });
}

/// A round of guesses costs about as much as this many single steps, so it must keep more on
/// average.
inline std::size_t paying_guesses(const LanePlan& plan) {
  return mostly_instructions(plan) ? 6 : 10;
}

/// From how many replicates on they are faster in lanes than one by one. A replicate alone fills
/// vectors with guessed steps, which hold for longer the less that an event shifts the chances of
/// the next.
inline std::size_t fewest_in_lanes(bool instructions, std::size_t vector_lanes, double shift) {
  if (vector_lanes == 1) return 3;
  // What one vector of lanes costs, and two, in units of a replicate alone.
  const bool wide = vector_lanes >= 8;
  const double one = (instructions ? 7.4 : 5.2) * (wide ? 1 : 0.7) / (1 + 11 * shift);
  const double two = one * (instructions && !wide ? 1.3 : 1.55);
  const double cost = two > static_cast<double>(vector_lanes + 1) ? two : one;
  return static_cast<std::size_t>(std::max(instructions ? 2.0 : 3.0, std::ceil(cost)));
}

inline constexpr std::size_t always_enough_for_lanes = 12;

}  // namespace epijump
