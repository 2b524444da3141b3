#pragma once

#include <vector>

#include "state/state.hpp"

namespace epijump {

/// Finds how far time alone lets a leap go. It works from bounds, so it misses no pulse.
class Forcing {
 public:
  /// A stretch holds this many leaps, so that one search serves several.
  static constexpr double leaps_per_stretch = 4;

  Forcing(State& state, double epsilon);

  /// The width of a stretch from now over which time moves no rate by more than epsilon from its
  /// middle, and moves each evenly. It is `widest`, halved as often as need be.
  double width(double widest);

 private:
  struct Range {
    double lower;
    double upper;
  };

  bool bound(double start, double width, std::vector<Range>& ranges);
  [[nodiscard]] double most_exposed(const Infection& infection) const;
  bool steady(double width);

  State& state_;
  const Net& net_;
  double epsilon_;
  std::vector<Range> whole_;  // scratch, like the next
  std::vector<Range> part_;
};

}  // namespace epijump
