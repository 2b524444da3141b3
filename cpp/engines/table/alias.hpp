#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace epijump {

/// A random word is at most this with the given chance.
inline std::uint64_t word_for(double chance) {
  if (!(chance < 1)) return ~std::uint64_t{0};
  return static_cast<std::uint64_t>(static_cast<std::int64_t>(std::max(chance, 0.0) * 0x1p63))
         << 1U;
}

/// One column of an alias table, which draws from fixed weights in constant time.
struct AliasCell {
  std::uint64_t keep;  // the chance of the first item, as a word
  std::array<std::uint32_t, 2> items;
};

/// The item that a random word picks from `size` cells.
[[gnu::always_inline]] inline std::uint32_t pick(const AliasCell* cells, std::uint64_t size,
                                                 std::uint64_t word) {
  const auto place = static_cast<__uint128_t>(word) * size;
  const AliasCell& cell = cells[static_cast<std::uint64_t>(place >> 64U)];
  return cell.items[static_cast<std::uint64_t>(place) > cell.keep ? 1 : 0];
}

/// Starts loading the cell that pick() will read.
[[gnu::always_inline]] inline void fetch_pick(const AliasCell* cells, std::uint64_t size,
                                              std::uint64_t word) {
  __builtin_prefetch(
      &cells[static_cast<std::uint64_t>(static_cast<__uint128_t>(word) * size >> 64U)]);
}

/// Makes alias tables, one after another.
class AliasMaker {
 public:
  explicit AliasMaker(std::size_t most) : weights_(most), order_(most) {}

  /// The cells must have room for all that is added.
  void begin(AliasCell* cells) {
    cells_ = cells;
    size_ = 0;
    total_ = 0;
  }
  /// An item without weight takes no cell.
  void add(std::uint32_t item, double weight) {
    cells_[size_] = {0, {item, item}};
    weights_[size_] = weight;
    total_ += weight;
    size_ += static_cast<std::size_t>(weight > 0);
  }
  [[nodiscard]] std::size_t size() const { return size_; }

  /// Returns the sum of the weights.
  double finish() {
    // The light cells come first, so a heavy one that has given too much is next to them.
    const std::size_t size = size_;
    std::size_t heavy = 0;
    for (std::size_t index = 0, back = size; index < size; ++index) {
      weights_[index] = weights_[index] / total_ * static_cast<double>(size);
      order_[heavy] = order_[back - 1] = static_cast<std::uint32_t>(index);
      const auto is_light = static_cast<std::size_t>(weights_[index] < 1);
      heavy += is_light;
      back -= 1 - is_light;
    }
    for (std::size_t light = 0; light < heavy && heavy < size; ++light) {
      const std::uint32_t taker = order_[light];
      const std::uint32_t giver = order_[heavy];
      cells_[taker].keep = word_for(weights_[taker]);
      cells_[taker].items[1] = cells_[giver].items[0];
      weights_[giver] -= 1 - weights_[taker];
      heavy += static_cast<std::size_t>(weights_[giver] < 1);
    }
    return total_;
  }

 private:
  std::vector<double> weights_;
  std::vector<std::uint32_t> order_;
  AliasCell* cells_ = nullptr;
  std::size_t size_ = 0;
  double total_ = 0;
};

}  // namespace epijump
