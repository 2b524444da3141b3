#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <span>
#include <vector>

namespace epijump {

/// Numbers vectors of whole counts in the order in which they are added.
class StateTable {
 public:
  using Index = std::uint32_t;
  static constexpr Index absent = std::numeric_limits<Index>::max();

  explicit StateTable(std::size_t dimension) : dimension_(dimension), buckets_(64, absent) {}

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] const std::vector<double>& counts() const { return counts_; }
  /// Valid until the next add().
  std::span<const double> operator[](Index index) const {
    return {&counts_[index * dimension_], dimension_};
  }

  [[nodiscard]] Index find(std::span<const double> state) const { return buckets_[bucket(state)]; }

  /// The state must be absent.
  Index add(std::span<const double> state) {
    if (2 * size() >= buckets_.size()) {
      buckets_.assign(4 * buckets_.size(), absent);
      for (Index index = 0; index < size_; ++index) buckets_[bucket((*this)[index])] = index;
    }
    buckets_[bucket(state)] = size_;
    counts_.insert(counts_.end(), state.begin(), state.end());
    return size_++;
  }

 private:
  /// Where the state is, or would go.
  [[nodiscard]] std::size_t bucket(std::span<const double> state) const {
    std::uint64_t hash = 0;
    for (const double count : state) {
      hash = (hash ^ static_cast<std::uint64_t>(count)) * 0x9e3779b97f4a7c15U;
      hash ^= hash >> 32U;
    }
    for (;; ++hash) {
      const std::size_t place = hash & (buckets_.size() - 1);
      const Index held = buckets_[place];
      if (held == absent || std::ranges::equal((*this)[held], state)) return place;
    }
  }

  std::size_t dimension_;
  Index size_ = 0;
  std::vector<double> counts_;
  std::vector<Index> buckets_;
};

}  // namespace epijump
