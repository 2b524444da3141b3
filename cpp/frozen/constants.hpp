#pragma once

// FROZEN: do not tune. "direct" and "next-reaction" keep their numbers for a seed in every release,
// and each of these constants decides which random number is used for what. So does the order of
// the draws, and of the sums in the rates. An improvement needs a new method name. The files in
// tests/files fail if one changes. The compiler has a few more, in
// python/epijump/_compile/frozen.py.

#include <cstddef>

namespace epijump::frozen {

/// One patch with at most this many transitions is run by OnePatchDirect, and else by TreeDirect.
inline constexpr std::size_t most_flat_transitions = 48;
/// With more transitions than this, an event computes only the rates that it touched.
inline constexpr std::size_t most_transitions_computed_together = 16;

/// TreeDirect sets a leaf's cap this far above its rate, and keeps it until it is this far above.
inline constexpr double cap_headroom = 1.12;
inline constexpr double loosest_cap = 1.35;

/// A window aims at this many doubtful candidates in each patch, which cost about as much as
/// opening it does. It is replaced after so many times its aim.
inline constexpr double doubts_per_patch = 3;
inline constexpr double window_patience = 8;
/// The number of events by which a new window's lower bounds may fall below zero.
inline constexpr double negligible_events = 1e-6;

/// InfectionSampler raises a factor this much more than it must, so that it need not do so again at
/// once. It takes new references when the factors together reach the second number.
inline constexpr double factor_headroom = 1.03;
inline constexpr double hopeless_factor = 100;
/// A chance for each contact that bends the logarithm by 0.1%.
inline constexpr double harmless_chance = 0.002;
/// The rejected candidates that cost several times what new tables do.
constexpr double rejections_before_rebuilding(double patches, double entries) {
  return 50 + 4 * patches + 0.2 * entries;
}

/// A compartment's members get new ids once more than this many ids are unused.
constexpr std::size_t most_unused_ids(std::size_t members) { return 16 + 3 * members; }

}  // namespace epijump::frozen
