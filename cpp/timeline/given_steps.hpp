#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "model/random_walk.hpp"

namespace epijump {

/// Steps that a parameter's walks take in place of random ones. Each is already times its sd.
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
  return !all.empty() && knot <= all[walk.series].knots ? &all[walk.series] : nullptr;
}

}  // namespace epijump
