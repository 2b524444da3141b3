#pragma once

#include <vector>

#include "math/elementary.hpp"
#include "math/instants.hpp"

namespace epijump {

/// A parameter given at increasing times. Outside them it holds its nearest value, or repeats.
struct Series {
  std::vector<double> times;
  std::vector<double> values;
  bool linear = false;
  double period = 0;  // 0: does not repeat

  /// The series is value + slope * (t - origin) until `end`.
  struct Piece {
    double value = 0;
    double slope = 0;
    double origin = 0;
    double end = 0;
    double last = 0;                 // the value that a linear piece heads for
    double began = -math::infinity;  // the knot that ended the piece before, if there is one
    double before = 0;               // the value at the knot that began that

    /// Makes sure that rounding does not carry the line past its last value, which may be the least
    /// or the most that has a meaning.
    void avoid_overshoot();
  };

  [[nodiscard]] Piece piece_at(double time) const;
  /// The knots of a series that repeats are computed, and the others are given.
  [[nodiscard]] Due end_of(const Piece& piece) const {
    return {piece.end, period > 0 ? slack_of(piece.end, times.front(), period) : 0};
  }
};

}  // namespace epijump
