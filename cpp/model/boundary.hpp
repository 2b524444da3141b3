#pragma once

#include <cstdint>
#include <vector>

#include "model/program.hpp"

namespace epijump {

/// A place in the space of counts and time at which an ODE's equations change: where `gap` is zero.
struct Boundary {
  enum class Role : std::uint8_t {
    Guard,  // a comparison in a rate
    Empty,  // the gap is a count, which a rate needs or compares with zero
    Watch,  // a comparison in a When, or a corner in a rate: the solver only has to stop there
  };

  /// The derivative of the gap by a count, N, a total() or the time.
  struct Slope {
    Slot variable;
    Slot value;
  };

  /// The band is this share of the size of the terms in the gap.
  static constexpr double relative_band = 1e-12;

  Role role = Role::Guard;
  Slot gap = 0;
  Slot band = 0;  // a gap within it counts as zero
  /// What the rates read: 1 above the boundary, 0 below, in between while resting on it.
  Slot weight = 0;
  std::vector<Slope> slopes;
  bool summed = false;  // the gap reads a total()
  /// By patch, the one whose boundary stands for its own, if the gap is the same in several.
  std::vector<std::uint32_t> leader;

  [[nodiscard]] bool led_from_elsewhere(std::size_t patch) const {
    return !leader.empty() && leader[patch] != patch;
  }
};

}  // namespace epijump
