#pragma once

#include <cstddef>
#include <vector>

namespace epijump {

/// Any continuous law, as the stay at which each cumulative hazard is reached. It is a polynomial
/// in each piece, and python/epijump/_model/stay_table.py fits those. The last piece is a line that
/// goes on for ever, so no tail is cut off.
struct StayTable {
  static constexpr std::size_t terms = 8;

  std::vector<double> hazards;  // where each piece begins, from 0; then a point in the last
  /// [piece][power] of the share of the piece's hazard that has passed.
  std::vector<double> coefficients;

  [[nodiscard]] bool valid() const;
  [[nodiscard]] std::size_t piece_at(double hazard) const;
  [[nodiscard]] double stay(double hazard) const;
  /// The inverse of stay(). It is infinite if nobody stays so long.
  [[nodiscard]] double hazard(double stay) const;
  /// The mean of the stay times the indicator that the hazard is in this piece and below `hazard`.
  [[nodiscard]] double partial_mean(std::size_t piece, double hazard) const;
};

}  // namespace epijump
