#pragma once

#include <cstdint>
#include <span>

namespace epijump {

/// A mixture of two normals with the same standard deviation, each truncated to (0, 1).
struct ScoreMixture {
  double first_centre;
  double second_centre;
  double sd;
  double first_weight;

  /// The scores of one replicate's agents. They have a stream of their own, so they need no saving.
  void draw(std::uint64_t seed, std::uint64_t replicate, std::span<double> scores) const;
};

}  // namespace epijump
