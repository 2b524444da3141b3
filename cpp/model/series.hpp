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
  };

  [[nodiscard]] Piece piece_at(double time) const;
};

}  // namespace epijump
