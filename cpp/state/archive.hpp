#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <functional>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

#include "random/generator.hpp"

namespace epijump {

/// Appends a replicate's state to a checkpoint, as 64-bit words. The order in which engines write
/// is part of the file format.
class Writer {
 public:
  explicit Writer(std::vector<std::uint64_t>& words) : words_(words) {}

  void word(std::uint64_t value) { words_.push_back(value); }
  void number(double value) { word(std::bit_cast<std::uint64_t>(value)); }
  void numbers(std::span<const double> values) {
    for (const double value : values) number(value);
  }
  void generator(const Generator& random) {
    words_.insert(words_.end(), random.words.begin(), random.words.end());
  }

 private:
  std::vector<std::uint64_t>& words_;
};

/// Reads a checkpoint, which may come from a damaged file: each read states what it can accept.
class Reader {
 public:
  explicit Reader(std::span<const std::uint64_t> words) : words_(words) {}

  static void require(bool condition, const char* what) {
    if (condition) return;
    throw std::invalid_argument(std::string("the saved engine state is damaged (") + what +
                                "); run the simulation again from its seed");
  }

  [[nodiscard]] std::size_t remaining() const { return words_.size(); }

  std::uint64_t word() {
    require(!words_.empty(), "it ends early");
    const std::uint64_t value = words_.front();
    words_ = words_.subspan(1);
    return value;
  }

  void skip(std::size_t count) {
    require(count <= words_.size(), "it ends early");
    words_ = words_.subspan(count);
  }

  std::size_t below(std::size_t bound) {
    const std::uint64_t value = word();
    require(value < bound, "an index is out of range");
    return value;
  }

  double between(double low, double high) {
    const auto value = std::bit_cast<double>(word());
    require(value >= low && value <= high, "a number is out of range");
    return value;
  }

  double finite() { return between(-math::largest, math::largest); }
  double at_least(double low) { return between(low, math::largest); }

  void sizes(std::span<double> values) {
    for (double& value : values) value = at_least(0);
  }

  Generator generator() {
    Generator random;
    for (std::uint64_t& value : random.words) value = word();
    require(random.words != decltype(random.words){}, "the generator is blank");
    return random;
  }

 private:
  std::span<const std::uint64_t> words_;
};

/// The saved engines of several replicates at one time, each of which gives a block of patches.
struct Splice {
  std::span<Reader> readers;                // by block
  std::span<const std::uint32_t> block_of;  // by patch
  /// A count as a block's replicate had it, in any patch.
  std::function<double(std::size_t block, std::size_t patch, std::size_t slot)> count;
};

}  // namespace epijump
