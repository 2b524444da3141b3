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

  /// Moves past the next words, and returns a reader of them alone.
  Reader take(std::size_t count) {
    const std::span<const std::uint64_t> all = words_;
    skip(count);
    return Reader(all.first(count));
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

/// The patches to take from a checkpoint. A block filter takes each block from another.
struct PatchBlock {
  std::span<const std::uint32_t> block_of;  // by patch; empty: all are taken
  std::uint32_t block = 0;

  [[nodiscard]] bool holds(std::size_t patch) const {
    return block_of.empty() || block_of[patch] == block;
  }
};

/// The kinds of Section. Files hold these numbers, so none may change or be used again.
enum class Tag : std::uint64_t {  // NOLINT(performance-enum-size): any word may be read as one
  RecentFirings = 1,
  WaitingFlip = 2,
  Walks = 3,
  Pipeline = 4,
};

/// Owns state that is neither a patch's slots nor an engine's, and a section of each checkpoint for
/// it. A new kind needs a Tag, and a place in Replicate::sections_.
class Section {
 public:
  explicit Section(Tag tag) : tag_(tag) {}
  Section(const Section&) = default;
  Section(Section&&) = default;
  Section& operator=(const Section&) = default;
  Section& operator=(Section&&) = default;
  virtual ~Section() = default;

  [[nodiscard]] Tag tag() const { return tag_; }
  /// Every replicate begins with this, whether or not it is then loaded.
  virtual void clear() = 0;
  /// If so, a checkpoint has no section for it.
  [[nodiscard]] virtual bool empty() const = 0;
  virtual void save(Writer& writer) const = 0;
  /// Reads all that save() wrote, and keeps the part of the wanted patches. The state has its time.
  virtual void load(Reader& reader, const PatchBlock& wanted) = 0;
  /// As Engine::renew_streams, for one that has drawn something about the future.
  virtual void renew(Generator& /*random*/) {}

 private:
  Tag tag_;
};

/// The saved engines of several replicates at one time, each of which gives a block of patches.
struct Splice {
  std::span<Reader> readers;                // by block
  std::span<const std::uint32_t> block_of;  // by patch
  /// A count as a block's replicate had it, in any patch.
  std::function<double(std::size_t block, std::size_t patch, std::size_t slot)> count;
};

}  // namespace epijump
