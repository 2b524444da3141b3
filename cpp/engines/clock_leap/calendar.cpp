#include "engines/clock_leap/calendar.hpp"

#include <utility>

namespace epijump {
namespace {

constexpr std::size_t chunk_size = ChunkPool::chunk_size;
constexpr std::size_t most_clocks = 4'000'000'000;

/// How many bins cover twice the median wait. A leap takes about the root of the clocks, so it
/// takes a few bins, and little of what it takes must be put back.
double busy_bins(std::size_t clocks) {
  const auto size = static_cast<double>(clocks);
  return std::floor(size / std::max(64.0, std::sqrt(size)));
}

/// All of it, even what is vacant, since a loop of fixed length is much the faster.
void copy_chunk(const Clock* __restrict clocks, double* __restrict entered,
                double* __restrict due) {
  static_assert(chunk_size <= Times::padding);
  for (std::size_t at = 0; at < chunk_size; ++at) {
    entered[at] = clocks[at].entered;
    due[at] = clocks[at].due;
  }
}

}  // namespace

std::uint32_t ChunkPool::take() {
  if (unused_.empty()) {
    constexpr std::size_t most = HugePageAllocator<Clock>::page / sizeof(Clock) / chunk_size;
    const std::size_t more = std::clamp<std::size_t>(chunks_.size(), 8, most);
    Clock* slab = slabs_.emplace_back(more * chunk_size).data();
    for (std::size_t chunk = more; chunk-- > 0;) {
      unused_.push_back(static_cast<std::uint32_t>(chunks_.size()));
      chunks_.push_back({slab + chunk * chunk_size, 0, 0});
    }
  }
  const std::uint32_t id = unused_.back();
  unused_.pop_back();
  return id;
}

void Calendar::add_chunk(Bin& bin) {
  const std::uint32_t id = pool_->take();
  ChunkPool::Chunk& chunk = (*pool_)[id];
  chunk.previous = std::exchange(bin.newest, id);
  chunk.place = static_cast<std::uint32_t>(chunks_.size());
  chunks_.push_back(id);
  bin.clocks = chunk.clocks;
}

void Calendar::release(std::uint32_t id) {
  const std::uint32_t place = (*pool_)[id].place;
  chunks_[place] = chunks_.back();
  (*pool_)[chunks_[place]].place = place;
  chunks_.pop_back();
  pool_->give(id);
}

template <class Visit>
void Calendar::for_each_chunk(Bin bin, Visit visit) const {
  ChunkPool& pool = *pool_;
  std::vector<std::uint32_t>& ids = pool.listed;
  ids.resize((bin.size + chunk_size - 1) / chunk_size);
  for (std::size_t index = ids.size(); index-- > 0; bin.newest = pool[bin.newest].previous)
    ids[index] = bin.newest;
  std::size_t left = bin.size;
  for (const std::uint32_t id : ids) {
    visit(id, std::span<const Clock>(pool[id].clocks, std::min(left, chunk_size)));
    left -= chunk_size;
  }
}

void Calendar::for_each(const std::function<void(Clock)>& visit) const {
  for (const Bin& bin : bins_) {
    for_each_chunk(bin, [&](std::uint32_t /*id*/, std::span<const Clock> clocks) {
      for (const Clock clock : clocks) visit(clock);
    });
  }
}

double Calendar::first_due() const {
  double first = math::infinity;
  if (size_ == 0) return first;
  const Bin& bin = *std::ranges::find_if(bins_, [](const Bin& one) { return one.size > 0; });
  for_each_chunk(bin, [&](std::uint32_t /*id*/, std::span<const Clock> clocks) {
    for (const Clock clock : clocks) first = std::min(first, clock.due);
  });
  return first;
}

/// The bins' ends lie anywhere in memory, so each is fetched well before it is written.
template <class Clocks>
void Calendar::file_all(const Clocks& clocks, std::size_t count) {
  constexpr std::size_t block = 32;
  const Scale scale = scale_;
  std::array<Bin*, block> bins{};
  for (std::size_t first = 0; first < count; first += block) {
    const std::size_t size = std::min(block, count - first);
    for (std::size_t at = 0; at < size; ++at) {
      Bin* bin = bins[at] = &bins_[scale.bin_of(clocks[first + at].due)];
      __builtin_prefetch(bin->clocks + bin->size % chunk_size, 1);
    }
    for (std::size_t at = 0; at < size; ++at) file(*bins[at], clocks[first + at]);
  }
}

void Calendar::add(const ClockList& clocks) {
  file_all(clocks, clocks.size());
  size_ += clocks.size();
}

void Calendar::refile(Bin bin) {
  for_each_chunk(bin, [&](std::uint32_t id, std::span<const Clock> clocks) {
    file_all(clocks, clocks.size());
    release(id);
  });
}

/// Of a sample of those that are ever due, or else 0.
double Calendar::median_wait(double now) const {
  std::vector<double> waits;
  for (std::size_t place = 0; place < places(); place += places() / 200 | 1U) {
    const Clock* clock = at(place);
    if (clock != nullptr && clock->due < math::infinity) waits.push_back(clock->due - now);
  }
  if (waits.empty()) return 0;
  const auto middle = waits.begin() + std::ssize(waits) / 2;
  std::ranges::nth_element(waits, middle);
  return *middle;
}

void Calendar::plan(double now) {
  planned_ = size_;
  const double per_time = busy_bins(size_) / (2 * median_wait(now));
  const bool spread = per_time > 0 && per_time <= math::largest;
  scale_ = spread ? Scale{now, per_time, 0, 4 * busy_bins(size_)} : Scale{};
  const std::vector<Bin> old =
      std::exchange(bins_, std::vector<Bin>(static_cast<std::size_t>(scale_.last) + 1));
  for (const Bin& bin : old) refile(bin);
}

/// Makes new bins if the clocks have changed much, and else moves the empty ones to the end.
void Calendar::move_on(double now) {
  if (size_ > 4 * planned_ + 32 || 8 * size_ + 32 < planned_) return plan(now);
  const std::size_t passed = scale_.bin_of(now);
  if (4 * passed < bins_.size()) return;
  if (4 * std::size_t{bins_.back().size} >= size_) return plan(now);
  const Bin later = std::exchange(bins_.back(), {});
  std::ranges::rotate(bins_, bins_.begin() + static_cast<std::ptrdiff_t>(passed));
  scale_.passed += static_cast<double>(passed);
  refile(later);
}

double Calendar::take(double start, double end, std::size_t most, ClockList& taken) {
  if (size_ == 0) return end;
  move_on(start);
  const std::size_t last = scale_.bin_of(end);
  for (std::size_t index = scale_.bin_of(start); index <= last; ++index) {
    if (bins_[index].size == 0) continue;
    // All that are left are in later bins than this one was, and so are due later.
    if (taken.size() >= most) return taken.due[taken.size() - 1];
    const Bin bin = std::exchange(bins_[index], {});
    double* entered = taken.entered.extend(bin.size);
    double* due = taken.due.extend(bin.size);
    // The chunks lie anywhere in memory, so those of the next bin are fetched meanwhile.
    Bin ahead = bins_[std::min(index + 1, bins_.size() - 1)];
    for_each_chunk(bin, [&](std::uint32_t id, std::span<const Clock> clocks) {
      if (ahead.size > 0) {
        const ChunkPool::Chunk& next = (*pool_)[ahead.newest];
        for (std::size_t at = 0; at < chunk_size; at += 4) __builtin_prefetch(next.clocks + at);
        __builtin_prefetch(&chunks_[next.place], 1);
        __builtin_prefetch(&(*pool_)[next.previous]);
        ahead = {nullptr, next.previous, ahead.size - std::min(ahead.size, ChunkPool::chunk_size)};
      }
      copy_chunk(clocks.data(), entered, due);
      entered += chunk_size;
      due += chunk_size;
      release(id);
    });
    size_ -= bin.size;
  }
  return end;
}

void Calendar::clear() {
  for (const std::uint32_t id : chunks_) pool_->give(id);
  chunks_.clear();
  bins_.assign(1, {});
  scale_ = {};
  size_ = planned_ = 0;
}

Clock* Calendar::at(std::size_t place) const {
  Clock* clocks = (*pool_)[chunks_[place / chunk_size]].clocks;
  const Bin& bin = bins_[scale_.bin_of(clocks->due)];
  const bool held = bin.clocks != clocks || place % chunk_size <= (bin.size - 1) % chunk_size;
  return held ? clocks + place % chunk_size : nullptr;
}

void Calendar::remove(Clock* clock) {
  Bin& bin = bins_[scale_.bin_of(clock->due)];
  *clock = bin.clocks[--bin.size % chunk_size];
  --size_;
  if (bin.size % chunk_size != 0) return;
  const std::uint32_t emptied = std::exchange(bin.newest, (*pool_)[bin.newest].previous);
  bin.clocks = bin.size > 0 ? (*pool_)[bin.newest].clocks : nullptr;
  release(emptied);
}

void Calendar::save(Writer& writer) const {
  writer.word(size_);
  writer.word(planned_);
  writer.numbers(std::array{scale_.origin, scale_.per_time, scale_.passed});
  for (const Bin& bin : bins_) {
    for_each_chunk(bin, [&](std::uint32_t id, std::span<const Clock> /*clocks*/) {
      writer.word((*pool_)[id].place);
    });
  }
}

void Calendar::load(Reader& reader, const std::function<Clock()>& next) {
  clear();
  const std::size_t size = reader.below(most_clocks);
  planned_ = reader.below(most_clocks);
  scale_ = {reader.finite(), reader.at_least(0), reader.at_least(0), 0};
  if (scale_.per_time > 0) scale_.last = 4 * busy_bins(planned_);
  bins_.resize(static_cast<std::size_t>(scale_.last) + 1);
  while (size_ < size) add(next());
  constexpr std::uint32_t none = ~0U;
  std::vector<std::uint32_t> placed(chunks_.size(), none);
  for (const std::uint32_t id : chunks_) {
    const std::size_t place = reader.below(placed.size());
    Reader::require(std::exchange(placed[place], id) == none, "an index occurs twice");
    (*pool_)[id].place = static_cast<std::uint32_t>(place);
  }
  chunks_ = std::move(placed);
}

}  // namespace epijump
