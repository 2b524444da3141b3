#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "containers/large_vector.hpp"
#include "containers/running_rows.hpp"

namespace epijump {

/// A square matrix over patches, without negative entries: a diagonal, and off it either sparse
/// rows or one value shared by every pair.
struct PatchMatrix {
  std::vector<double> diagonal;
  double uniform = 0;
  std::vector<std::size_t> row_start;  // one more than there are rows
  LargeVector<std::uint32_t> column;
  LargeVector<double> value;

  [[nodiscard]] std::size_t size() const { return diagonal.size(); }
  [[nodiscard]] PatchMatrix transposed() const;
  /// product = matrix * x, leaving out the diagonal.
  void multiply_off_diagonal(const std::vector<double>& x, std::vector<double>& product) const;
  void multiply(const std::vector<double>& x, std::vector<double>& product) const;
  /// The same where x and the product are tables [row][column], with any number of columns.
  void multiply_columns(const std::vector<double>& x, std::vector<double>& product) const;

  /// Calls visit(column, value) for each entry of a row that may be positive.
  template <class Visit>
  void for_each_in_row(std::size_t row, Visit visit) const {
    visit(row, diagonal[row]);
    for (std::size_t e = row_start[row]; e < row_start[row + 1]; ++e) visit(column[e], value[e]);
    if (uniform == 0) return;
    for (std::size_t other = 0; other < size(); ++other) {
      if (other != row) visit(other, uniform);
    }
  }

  [[nodiscard]] RunningRows::Row entries(std::size_t row) const {
    return {row_start[row], row_start[row + 1]};
  }

  /// The entry of a row that a draw in [0, 1) picks. The matrix's weights begin at `first`, and
  /// `total` is the sum of the row's.
  [[nodiscard]] std::size_t draw(std::size_t row, const RunningRows& weights, double total,
                                 double chance, std::size_t first = 0) const {
    const RunningRows::Row sums{first + row_start[row], first + row_start[row + 1]};
    const std::size_t start = weights.start(sums, chance);
    for (std::size_t ahead = 0; ahead <= 16; ahead += 8) {
      __builtin_prefetch(column.data() + (start - first) + ahead);
      __builtin_prefetch(value.data() + (start - first) + ahead);
    }
    return weights.find(sums, start, chance * total) - first;
  }
};

}  // namespace epijump
