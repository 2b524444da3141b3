#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <vector>

namespace epijump {

/// Weights that can be changed, and drawn from in proportion, in logarithmic time. Every node is
/// summed afresh from its children, so the tree depends on its leaves alone and never drifts.
class SumTree {
 public:
  explicit SumTree(std::size_t leaves)
      : first_leaf_(std::bit_ceil(std::max<std::size_t>(leaves, 1))), nodes_(2 * first_leaf_) {}

  [[nodiscard]] double total() const { return nodes_[1]; }

  void set(std::size_t leaf, double weight) {
    std::size_t node = first_leaf_ + leaf;
    for (; node > 1; node /= 2) {
      nodes_[node] = weight;
      weight += nodes_[node ^ 1U];
    }
    nodes_[1] = weight;
  }

  /// Sets a leaf and leaves its ancestors to sum_all().
  void stage(std::size_t leaf, double weight) { nodes_[first_leaf_ + leaf] = weight; }

  void sum_all() {
    for (std::size_t node = first_leaf_; node-- > 1;) {
      nodes_[node] = nodes_[2 * node] + nodes_[2 * node + 1];
    }
  }

  /// The leaf in which `target` falls; `target` becomes the offset into it. Rounding can, very
  /// rarely, leave that offset at or beyond the leaf's weight, or pick a leaf past the last.
  std::size_t find(double& target) const {
    std::size_t node = 1;
    while (node < first_leaf_) {
      const double left = nodes_[2 * node];
      const bool right = target >= left;
      target -= left * static_cast<double>(right);
      node = 2 * node + static_cast<std::size_t>(right);
    }
    return node - first_leaf_;
  }

 private:
  std::size_t first_leaf_;
  std::vector<double> nodes_;
};

}  // namespace epijump
