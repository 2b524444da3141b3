#pragma once

#include <cstddef>
#include <cstdint>

#include "containers/large_vector.hpp"

namespace epijump {

/// Running sums of weights along the rows of a sparse matrix, to draw entries from. A dense matrix
/// does not stay in the cache, so long rows have a guide table (Chen and Asau 1974): it takes two
/// reads from memory where bisection takes one for each halving.
class RunningRows {
 public:
  /// The entries first .. last - 1.
  struct Row {
    std::size_t first;
    std::size_t last;
  };

  explicit RunningRows(std::size_t entries = 0) : sums_(entries), guides_(entries / spacing) {}

  double& operator[](std::size_t entry) { return sums_[entry]; }
  [[nodiscard]] double total(Row row) const { return sums_[row.last - 1]; }

  /// Call this once a row's sums are set.
  void close(Row row) {
    const std::size_t count = guides_in(row);
    if (count == 0) return;
    const double share = total(row) / static_cast<double>(count);
    std::size_t entry = row.first;
    for (std::size_t guide = 0; guide < count; ++guide) {
      const double edge = share * (static_cast<double>(guide) - 1e-6);  // short, despite rounding
      while (entry + 1 < row.last && sums_[entry] <= edge) ++entry;
      guides_[row.first / spacing + guide] = static_cast<std::uint32_t>(entry - row.first);
    }
  }

  /// An entry at or before the one that a draw in [0, 1) picks.
  [[nodiscard]] std::size_t start(Row row, double uniform) const {
    const std::size_t count = guides_in(row);
    if (count == 0) return row.first;
    return row.first + guides_[row.first / spacing +
                               static_cast<std::size_t>(uniform * static_cast<double>(count))];
  }

  /// The entry in which `target` falls, looking from `entry` on.
  [[nodiscard]] std::size_t find(Row row, std::size_t entry, double target) const {
    __builtin_prefetch(sums_.data() + entry + 8);
    __builtin_prefetch(sums_.data() + entry + 16);
    while (entry + 1 < row.last && sums_[entry] <= target) ++entry;
    return entry;
  }

 private:
  static constexpr std::size_t spacing = 16;  // entries for each guide

  static std::size_t guides_in(Row row) {
    return row.last - row.first < 2 * spacing ? 0 : row.last / spacing - row.first / spacing;
  }

  LargeVector<double> sums_;
  LargeVector<std::uint32_t> guides_;
};

}  // namespace epijump
