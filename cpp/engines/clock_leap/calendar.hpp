#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "containers/large_vector.hpp"
#include "engines/clock_leap/clock_list.hpp"
#include "state/archive.hpp"

namespace epijump {

/// The memory that calendars share, in small chunks, so that none is ever copied in order to grow.
class ChunkPool {
 public:
  static constexpr std::uint32_t chunk_size = 32;

  struct Chunk {
    Clock* clocks;
    std::uint32_t previous;  // in its bin
    std::uint32_t place;     // among those of its calendar
  };

  Chunk& operator[](std::uint32_t id) { return chunks_[id]; }
  std::uint32_t take();
  void give(std::uint32_t id) { unused_.push_back(id); }

  std::vector<std::uint32_t> listed;  // scratch

 private:
  std::vector<Chunk> chunks_;
  std::vector<std::uint32_t> unused_;
  std::vector<LargeVector<Clock>> slabs_;
};

/// Clocks in bins by their due times. No bin is sorted, and the last holds all that comes later.
class Calendar {
 public:
  explicit Calendar(ChunkPool& pool) : pool_(&pool) {}

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] double first_due() const;

  void add(Clock clock) {
    file(bins_[scale_.bin_of(clock.due)], clock);
    ++size_;
  }
  void add(const ClockList& clocks);
  /// Moves to `taken` every clock that is due by `end`, and a few others. None may be due before
  /// `start`. Once it has taken `most` it may stop at an earlier end, which it returns.
  double take(double start, double end, std::size_t most, ClockList& taken);
  void clear();

  /// Each clock has one of the places. For the rest, at() is null.
  [[nodiscard]] std::size_t places() const { return chunks_.size() * ChunkPool::chunk_size; }
  [[nodiscard]] Clock* at(std::size_t place) const;
  void remove(Clock* clock);

  void for_each(const std::function<void(Clock)>& visit) const;
  /// All but the clocks.
  void save(Writer& writer) const;
  /// `next` gives the clocks in the order of for_each().
  void load(Reader& reader, const std::function<Clock()>& next);

 private:
  /// Only its newest chunk may have room.
  struct Bin {
    Clock* clocks = nullptr;  // of that chunk
    std::uint32_t newest = 0;
    std::uint32_t size = 0;
  };

  struct Scale {
    double origin = 0;
    double per_time = 0;
    double passed = 0;  // the bins that have been dropped
    double last = 0;

    /// It never falls as `due` rises.
    [[nodiscard]] std::size_t bin_of(double due) const {
      const double place = (due - origin) * per_time - passed;
      return static_cast<std::size_t>(
          static_cast<std::int64_t>(std::max(place < last ? place : last, 0.0)));
    }
  };

  void file(Bin& bin, Clock clock) {
    const std::uint32_t place = bin.size++ % ChunkPool::chunk_size;
    if (place == 0) [[unlikely]]
      add_chunk(bin);
    bin.clocks[place] = clock;
  }
  template <class Clocks>
  void file_all(const Clocks& clocks, std::size_t count);
  void add_chunk(Bin& bin);
  void release(std::uint32_t id);
  /// Calls visit(chunk, its clocks), from the oldest chunk on.
  template <class Visit>
  void for_each_chunk(Bin bin, Visit visit) const;
  void refile(Bin bin);
  [[nodiscard]] double median_wait(double now) const;
  void plan(double now);
  void move_on(double now);

  ChunkPool* pool_;
  Scale scale_;
  std::vector<Bin> bins_{1};
  std::vector<std::uint32_t> chunks_;
  std::size_t size_ = 0;
  std::size_t planned_ = 0;  // the size for which the bins were made
};

}  // namespace epijump
