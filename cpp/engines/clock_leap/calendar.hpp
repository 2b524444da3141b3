#pragma once

#include <bit>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "containers/large_vector.hpp"
#include "engines/clock_leap/clock_list.hpp"
#include "state/archive.hpp"

namespace epijump {

/// The memory that calendars share, in small chunks, so that none is ever copied in order to grow.
/// Each chunk is aligned to its own size.
class ChunkPool {
 public:
  static constexpr std::size_t chunk_size = 32;

  /// How far into its chunk a clock lies.
  static std::size_t place_of(const Clock* clock) {
    return std::bit_cast<std::uintptr_t>(clock) / sizeof(Clock) % chunk_size;
  }

  Clock* take() {
    if (unused_.empty()) [[unlikely]]
      grow();
    Clock* chunk = unused_.back();
    unused_.pop_back();
    return chunk;
  }
  void give(Clock* chunk) { unused_.push_back(chunk); }

 private:
  void grow();

  std::vector<Clock*> unused_;
  std::vector<LargeVector<Clock>> slabs_;
  std::size_t chunks_ = 0;
};

/// Clocks in bins by their due times. No bin is sorted, and the last holds all that comes later.
class Calendar {
 public:
  explicit Calendar(ChunkPool& pool) : pool_(&pool) {}

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] double first_due() const;

  void add(Clock clock);
  void add(const ClockList& clocks);
  /// Moves to `taken` every clock that is due by `end`, and a few others. None may be due before
  /// `start`. Once it has taken `most` it may stop at an earlier end, which it returns.
  double take(double start, double end, std::size_t most, ClockList& taken);
  void clear();

  /// For choosing at random. Each clock has one of the places, and at least half of them are held.
  std::size_t places();
  /// Null if the place is vacant.
  [[nodiscard]] Clock* at(std::size_t place) const;
  void remove(Clock* clock);
  /// The places are not saved, so call this after a run of removals.
  void forget_places() { places_.clear(); }

  void for_each(const std::function<void(Clock)>& visit) const;
  /// All but the clocks.
  void save(Writer& writer) const;
  /// `next` gives the clocks in the order of for_each().
  void load(Reader& reader, const std::function<Clock()>& next);

 private:
  using Chunks = std::vector<Clock*>;  // of a bin: none is empty, and all but the last are full

  struct Scale {
    double origin = 0;
    double per_time = 0;
    double passed = 0;  // the bins that have been dropped
    double last = 0;

    /// It never falls as `due` rises.
    [[nodiscard]] std::uint32_t bin_of(double due) const {
      const double place = (due - origin) * per_time - passed;
      return static_cast<std::uint32_t>(
          static_cast<std::int32_t>(std::max(place < last ? place : last, 0.0)));
    }
  };

  [[nodiscard]] std::size_t size_of(std::size_t bin) const;
  void file(const ClockList& clocks);
  /// Appends a bin's clocks to a list, and gives its chunks back.
  void empty(std::span<Clock* const> chunks, std::size_t size, ClockList& into);
  void refile(const Chunks& chunks, std::size_t size);
  void make_bins();
  [[nodiscard]] double median_wait(double now);
  void plan(double now);
  void move_on(double now);

  ChunkPool* pool_;
  Scale scale_;
  std::vector<Chunks> bins_{1};
  std::vector<Clock*> ends_{nullptr};  // by bin: just past its last clock
  std::vector<std::size_t> places_;    // by bin, and one more: its first. Empty if not known.
  std::size_t size_ = 0;
  std::size_t planned_ = 0;  // the size for which the bins were made
};

}  // namespace epijump
