#pragma once

// FROZEN: do not tune. These are to LayeredSampler what constants.hpp is to the rest.

#include <algorithm>
#include <cmath>

namespace epijump::frozen::layered {

/// The reference for a patch's susceptibles. The share of its size lets a few grow to many.
/// That is capped, or the last few in a huge patch would cost millions of rejected candidates.
inline double most_susceptible(double susceptible, double size) {
  const double room = std::min(0.01 * size, std::max(susceptible, 1e4));
  return 1.03 * susceptible + room + 3 * std::sqrt(susceptible) + 2;
}

/// How far a patch's size may stray before the tables are built again.
inline double size_spread(double size) { return 0.005 * size + 4 * std::sqrt(size) + 2; }

/// How far a group's size over all regions may fall.
inline double least_total(double total) { return 0.9 * total - 10; }

/// Adding one patch to a crowd, in rejected candidates.
inline constexpr double cost_of_reading = 0.02;

/// The rejected candidates that cost several times what new tables do.
constexpr double rejections_before_rebuilding(double patches, double entries) {
  return 50 + 2 * patches + 0.05 * entries;
}

}  // namespace epijump::frozen::layered
