#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "math/elementary.hpp"

namespace epijump {

/// An indexed priority queue over a fixed set of clocks: a tree in which each node holds the
/// earlier of its two children. Of clocks due at the same time, the lowest id is first.
class Tournament {
 public:
  explicit Tournament(std::size_t clocks)
      : first_leaf_(std::bit_ceil(std::max<std::size_t>(clocks, 1))),
        due_(2 * first_leaf_),
        id_(2 * first_leaf_) {
    clear();
  }

  /// Makes every clock never due.
  void clear() {
    std::ranges::fill(due_, math::infinity);
    for (std::size_t node = id_.size(); node-- > 1;) {
      id_[node] =
          node >= first_leaf_ ? static_cast<std::uint32_t>(node - first_leaf_) : id_[2 * node];
    }
  }

  [[nodiscard]] double first_due() const { return due_[1]; }
  [[nodiscard]] std::uint32_t first_id() const { return id_[1]; }
  [[nodiscard]] double due(std::size_t id) const { return due_[first_leaf_ + id]; }

  /// Sets a clock and leaves the tree to replay().
  void stage(std::size_t id, double due) { due_[first_leaf_ + id] = due; }

  /// Brings the tree up to date after changes to clocks first .. last.
  void replay(std::size_t first, std::size_t last) {
    for (first += first_leaf_, last += first_leaf_; first > 1;) {
      first /= 2;
      last /= 2;
      for (std::size_t node = first; node <= last; ++node) {
        const double left = due_[2 * node];
        const double right = due_[2 * node + 1];
        due_[node] = std::min(left, right);
        id_[node] = id_[2 * node + static_cast<std::size_t>(right < left)];
      }
    }
  }

  void replay_all() { replay(0, first_leaf_ - 1); }

 private:
  std::size_t first_leaf_;
  std::vector<double> due_;
  std::vector<std::uint32_t> id_;
};

}  // namespace epijump
