#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <vector>

namespace epijump {

/// A list for each replicate: that of replicate r is items[offsets[r] .. offsets[r + 1]).
template <class Item>
struct Ragged {
  std::vector<Item> items;
  std::vector<std::uint64_t> offsets;
};

/// The lists that one thread has finished, in the order in which it did.
template <class Item>
class Pile {
 public:
  std::vector<Item>& items() { return items_; }

  void clear() {
    items_.clear();
    lists_.clear();
    closed_ = 0;
  }

  /// Assigns to a replicate the items added since the last call.
  void close(std::size_t replicate) {
    if (items_.size() > closed_) lists_.push_back({replicate, items_.size() - closed_});
    closed_ = items_.size();
  }

  /// Takes over a replicate's list, leaving it empty.
  void add(std::size_t replicate, std::vector<Item>& list) {
    if (list.empty()) return;
    if (items_.empty()) {
      items_.swap(list);
    } else {
      items_.insert(items_.end(), list.begin(), list.end());
    }
    list.clear();
    close(replicate);
  }

  static Ragged<Item> merge(const std::vector<Pile*>& piles, std::size_t replicates) {
    Ragged<Item> merged{{}, std::vector<std::uint64_t>(replicates + 1)};
    for (const Pile* pile : piles) {
      for (const List& list : pile->lists_) merged.offsets[list.replicate + 1] = list.size;
    }
    std::partial_sum(merged.offsets.begin(), merged.offsets.end(), merged.offsets.begin());
    if (piles.size() == 1 && std::ranges::is_sorted(piles[0]->lists_, {}, &List::replicate)) {
      merged.items = std::move(piles[0]->items_);
      return merged;
    }
    merged.items.resize(merged.offsets.back());
    for (Pile* pile : piles) {
      const Item* from = pile->items_.data();
      for (const List& list : pile->lists_) {
        std::copy_n(from, list.size, merged.items.data() + merged.offsets[list.replicate]);
        from += list.size;
      }
      *pile = {};
    }
    return merged;
  }

 private:
  struct List {
    std::size_t replicate;
    std::size_t size;
  };

  std::vector<Item> items_;
  std::vector<List> lists_;
  std::size_t closed_ = 0;
};

}  // namespace epijump
