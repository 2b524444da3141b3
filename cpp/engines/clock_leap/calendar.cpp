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
  return std::floor(size / std::max(64.0, std::sqrt(size) / 2));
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

[[gnu::always_inline]] inline void prefetch_chunk(const Clock* clocks) {
  for (std::size_t at = 0; at < chunk_size; at += 4) __builtin_prefetch(clocks + at);
}

}  // namespace

void ChunkPool::grow() {
  constexpr std::size_t most = HugePageAllocator<Clock>::page / sizeof(Clock) / chunk_size;
  const std::size_t more = std::clamp<std::size_t>(chunks_, 8, most);
  Clock* slab = slabs_.emplace_back(more * chunk_size).data();
  slab += (chunk_size - place_of(slab)) % chunk_size;
  for (std::size_t chunk = more - 1; chunk-- > 0;) unused_.push_back(slab + chunk * chunk_size);
  chunks_ += more;
}

std::size_t Calendar::size_of(std::size_t bin) const {
  return bins_[bin].size() * chunk_size -
         (chunk_size - ChunkPool::place_of(ends_[bin])) % chunk_size;
}

void Calendar::for_each(const std::function<void(Clock)>& visit) const {
  for (std::size_t bin = 0; bin < bins_.size(); ++bin) {
    for (std::size_t at = 0, size = size_of(bin); at < size; ++at)
      visit(bins_[bin][at / chunk_size][at % chunk_size]);
  }
}

double Calendar::first_due() const {
  double first = math::infinity;
  if (size_ == 0) return first;
  std::size_t bin = 0;
  while (ends_[bin] == nullptr) ++bin;
  for (std::size_t at = 0, size = size_of(bin); at < size; ++at)
    first = std::min(first, bins_[bin][at / chunk_size][at % chunk_size].due);
  return first;
}

/// The bins' ends lie anywhere in memory, so each is fetched well before it is written.
void Calendar::file(const ClockList& clocks) {
  constexpr std::size_t block = 256;
  constexpr std::size_t ahead = 16;
  struct Fresh {
    std::size_t bin;
    Clock* chunk;
  };
  const Scale scale = scale_;
  Clock** ends = ends_.data();
  std::array<Fresh, block> fresh;  // NOLINT(*-member-init): for speed, as is the next
  std::array<std::uint32_t, block + ahead> bins;  // NOLINT(*-member-init)
  for (std::size_t first = 0; first < clocks.size(); first += block) {
    const std::size_t size = std::min(block, clocks.size() - first);
    const double* entered = clocks.entered.data() + first;
    const double* due = clocks.due.data() + first;
    for (std::size_t at = 0; at < size + ahead; ++at) bins[at] = scale.bin_of(due[at]);
    std::size_t opened = 0;
    for (std::size_t at = 0; at < size; ++at) {
      __builtin_prefetch(ends[bins[at + ahead]], 1);
      Clock* end = ends[bins[at]];
      if (ChunkPool::place_of(end) == 0) [[unlikely]] {
        __builtin_prefetch(&bins_[bins[at]], 1);
        fresh[opened++] = {bins[at], end = pool_->take()};
      }
      *end = {entered[at], due[at]};
      ends[bins[at]] = end + 1;
    }
    for (const auto [bin, chunk] : std::span(fresh).first(opened)) bins_[bin].push_back(chunk);
  }
}

void Calendar::add(Clock clock) {
  forget_places();
  const std::size_t bin = scale_.bin_of(clock.due);
  if (ChunkPool::place_of(ends_[bin]) == 0) ends_[bin] = bins_[bin].emplace_back(pool_->take());
  *ends_[bin]++ = clock;
  ++size_;
}

void Calendar::add(const ClockList& clocks) {
  forget_places();
  file(clocks);
  size_ += clocks.size();
}

void Calendar::empty(std::span<Clock* const> chunks, std::size_t size, ClockList& into) {
  constexpr std::size_t ahead = 4;
  double* entered = into.entered.extend(size);
  double* due = into.due.extend(size);
  for (std::size_t index = 0; index < chunks.size(); ++index) {
    if (index + ahead < chunks.size()) prefetch_chunk(chunks[index + ahead]);
    copy_chunk(chunks[index], entered + index * chunk_size, due + index * chunk_size);
    pool_->give(chunks[index]);
  }
}

/// A part at a time, so that even a bin that holds all the clocks is never held twice.
void Calendar::refile(const Chunks& chunks, std::size_t size) {
  constexpr std::size_t part = 32;
  ClockList clocks;
  for (std::size_t first = 0; first < chunks.size(); first += part) {
    clocks.clear();
    empty(std::span(chunks).subspan(first, std::min(part, chunks.size() - first)),
          std::min(part * chunk_size, size - first * chunk_size), clocks);
    file(clocks);
  }
}

/// Of a sample of those that are ever due, or else 0.
double Calendar::median_wait(double now) {
  std::vector<double> waits;
  for (std::size_t place = 0; place < places(); place += size_ / 64 + 1) {
    const double due = at(place)->due;
    if (due < math::infinity) waits.push_back(due - now);
  }
  forget_places();
  if (waits.empty()) return 0;
  const auto middle = waits.begin() + std::ssize(waits) / 2;
  std::ranges::nth_element(waits, middle);
  return *middle;
}

void Calendar::make_bins() {
  scale_.last = scale_.per_time > 0 ? 4 * busy_bins(planned_) : 0;
  bins_.assign(static_cast<std::size_t>(scale_.last) + 1, {});
  ends_.assign(bins_.size(), nullptr);
}

void Calendar::plan(double now) {
  planned_ = size_;
  const double per_time = busy_bins(size_) / (2 * median_wait(now));
  scale_ = per_time > 0 && per_time <= math::largest ? Scale{now, per_time, 0, 0} : Scale{};
  std::vector<std::size_t> sizes(bins_.size());
  for (std::size_t bin = 0; bin < sizes.size(); ++bin) sizes[bin] = size_of(bin);
  const std::vector<Chunks> old = std::exchange(bins_, {});
  make_bins();
  for (std::size_t bin = 0; bin < sizes.size(); ++bin) refile(old[bin], sizes[bin]);
}

/// Makes new bins if the clocks have changed much, and else moves the empty ones to the end.
void Calendar::move_on(double now) {
  if (size_ > 4 * planned_ + 64 || 8 * size_ + 64 < planned_) return plan(now);
  const std::size_t passed = scale_.bin_of(now);
  if (4 * passed < bins_.size()) return;
  const std::size_t later = size_of(bins_.size() - 1);
  if (4 * later >= size_) return plan(now);
  const Chunks chunks = std::exchange(bins_.back(), {});
  ends_.back() = nullptr;
  std::ranges::rotate(bins_, bins_.begin() + static_cast<std::ptrdiff_t>(passed));
  std::ranges::rotate(ends_, ends_.begin() + static_cast<std::ptrdiff_t>(passed));
  scale_.passed += static_cast<double>(passed);
  refile(chunks, later);
}

double Calendar::take(double start, double end, std::size_t most, ClockList& taken) {
  if (size_ == 0) return end;
  forget_places();
  move_on(start);
  const std::size_t last = scale_.bin_of(end);
  for (std::size_t bin = scale_.bin_of(start); bin <= last; ++bin) {
    if (ends_[bin] == nullptr) continue;
    // All that are left are in later bins than this one was, and so are due later.
    if (taken.size() >= most) return taken.due[taken.size() - 1];
    const Chunks& next = bins_[std::min(bin + 1, bins_.size() - 1)];
    for (std::size_t at = 0; at < std::min<std::size_t>(next.size(), 4); ++at)
      prefetch_chunk(next[at]);
    __builtin_prefetch(static_cast<const void*>(bins_[std::min(bin + 2, bins_.size() - 1)].data()));
    const std::size_t size = size_of(bin);
    empty(bins_[bin], size, taken);
    size_ -= size;
    ends_[bin] = nullptr;
    bins_[bin].clear();
    if (bin < last) bins_[bin].shrink_to_fit();
  }
  return end;
}

void Calendar::clear() {
  for (const Chunks& chunks : bins_) {
    for (Clock* chunk : chunks) pool_->give(chunk);
  }
  scale_ = {};
  size_ = planned_ = 0;
  make_bins();
  forget_places();
}

std::size_t Calendar::places() {
  if (places_.empty()) {
    places_.resize(bins_.size() + 1);
    for (std::size_t bin = 0; bin < bins_.size(); ++bin)
      places_[bin + 1] = places_[bin] + size_of(bin);
  }
  return places_.back();
}

Clock* Calendar::at(std::size_t place) const {
  // A search without branches, whose outcomes could not be predicted.
  std::size_t bin = 0;
  for (std::size_t left = bins_.size(); left > 1; left -= left / 2)
    bin += places_[bin + left / 2] <= place ? left / 2 : 0;
  place -= places_[bin];
  return place < size_of(bin) ? bins_[bin][place / chunk_size] + place % chunk_size : nullptr;
}

void Calendar::remove(Clock* clock) {
  const std::size_t bin = scale_.bin_of(clock->due);
  *clock = *--ends_[bin];
  if (2 * --size_ < places_.back()) forget_places();
  if (ChunkPool::place_of(ends_[bin]) != 0) return;
  pool_->give(bins_[bin].back());
  bins_[bin].pop_back();
  ends_[bin] = bins_[bin].empty() ? nullptr : bins_[bin].back() + chunk_size;
}

void Calendar::save(Writer& writer) const {
  writer.word(size_);
  writer.word(planned_);
  writer.numbers(std::array{scale_.origin, scale_.per_time, scale_.passed});
}

void Calendar::load(Reader& reader, const std::function<Clock()>& next) {
  clear();
  const std::size_t size = reader.below(most_clocks);
  planned_ = reader.below(most_clocks);
  scale_ = {reader.finite(), reader.at_least(0), reader.at_least(0), 0};
  make_bins();
  while (size_ < size) add(next());
}

}  // namespace epijump
