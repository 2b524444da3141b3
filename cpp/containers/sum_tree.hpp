#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace epijump {

/// Weights that can be changed, and drawn from in proportion, in logarithmic time. Every node is
/// summed afresh from its children, so the tree depends on its leaves alone and never drifts.
class SumTree {
 public:
  explicit SumTree(std::size_t leaves)
      : first_leaf_(std::bit_ceil(std::max<std::size_t>(leaves, 1))), nodes_(2 * first_leaf_) {}

  [[nodiscard]] double total() const { return nodes_[1]; }
  [[nodiscard]] double weight(std::size_t leaf) const { return nodes_[first_leaf_ + leaf]; }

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

  /// The leaves in which the targets fall; each target becomes the offset into its leaf. Rounding
  /// can, very rarely, leave an offset at or beyond the leaf's weight, or pick a leaf past the
  /// last. The descents go side by side, since each alone would wait on its own loads.
  template <std::size_t Count>
  void find(std::array<double, Count>& targets, std::array<std::size_t, Count>& leaves) const {
    std::array<double, Count> rest = targets;
    std::array<std::size_t, Count> nodes{};
    nodes.fill(1);
    for (std::size_t width = 1; width < first_leaf_; width *= 2) {
#pragma GCC unroll 12
      for (std::size_t draw = 0; draw < Count; ++draw) {
        const double left = nodes_[2 * nodes[draw]];
        const auto right = static_cast<std::uint64_t>(rest[draw] >= left);
        rest[draw] -= std::bit_cast<double>(std::bit_cast<std::uint64_t>(left) & (0 - right));
        nodes[draw] = 2 * nodes[draw] + right;
      }
    }
    targets = rest;
    for (std::size_t draw = 0; draw < Count; ++draw) leaves[draw] = nodes[draw] - first_leaf_;
  }

 private:
  std::size_t first_leaf_;
  std::vector<double> nodes_;
};

}  // namespace epijump
