#pragma once

#include <vector>

namespace epijump {

/// A parameter given at increasing times. Outside them it holds its nearest value, or repeats.
struct Series {
  std::vector<double> times;
  std::vector<double> values;
  bool linear = false;
  double period = 0;  // 0: does not repeat

  /// The series is value + slope * (t - origin) until `end`.
  struct Piece {
    double value;
    double slope;
    double origin;
    double end;
    double last;  // the value that a linear piece heads for

    /// Makes sure that rounding does not carry the line past its last value, which may be the least
    /// or the most that has a meaning.
    void avoid_overshoot();
  };

  [[nodiscard]] Piece piece_at(double time) const;
};

}  // namespace epijump
