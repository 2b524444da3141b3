#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <span>

#include "model/random_walk.hpp"

namespace epijump {

/// Steps that a parameter's walks take in place of random ones. Each is already times its sd.
/// If one of them has fewer knots than another, its later steps are NaN in every replicate.
struct GivenSteps {
  std::span<const double> values;  // [replicate's number][knot, from 1][patch]
  std::size_t knots = 0;
  std::size_t patches = 0;

  [[nodiscard]] double at(std::size_t replicate, std::uint64_t knot, std::size_t patch) const {
    return values[(replicate * knots + knot - 1) * patches + patch];
  }
};

/// Null if the walk's step at this knot is random. `all` is as Net::series, or empty.
inline const GivenSteps* given_steps_of(std::span<const GivenSteps> all, const RandomWalk& walk,
                                        std::uint64_t knot) {
  if (all.empty() || knot > all[walk.series].knots) return nullptr;
  const GivenSteps& steps = all[walk.series];
  return std::isnan(steps.at(0, knot, walk.patches.front())) ? nullptr : &steps;
}

}  // namespace epijump
