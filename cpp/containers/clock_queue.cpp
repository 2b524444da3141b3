#include "containers/clock_queue.hpp"

#include <algorithm>
#include <numeric>

namespace epijump {
namespace {

constexpr std::size_t small = 256;  // up to this many clocks, a heap is as quick
constexpr std::size_t clocks_per_day = 128;
constexpr std::size_t most_days = 256;  // more would not stay in the cache

/// floor(position), kept within 0 .. last.
std::size_t index_at(double position, std::size_t last) {
  const auto top = static_cast<double>(static_cast<std::int64_t>(last));
  return static_cast<std::size_t>(
      static_cast<std::int64_t>(position < top ? std::max(position, 0.0) : top));
}

}  // namespace

std::size_t ClockQueue::Days::day_of(double due) const {
  return index_at((due - start) * per_time, lists.size() - 1);
}

void ClockQueue::clear() {
  first_ = {math::infinity, 0};
  heap_.clear();
  days_.reset();
  due_.clear();
  running_ = cancelled_ = heap_limit_ = 0;
}

inline void ClockQueue::file(double due, std::uint32_t id) {
  const std::size_t day = days_ ? days_->day_of(due) : 0;
  const bool later = days_ && day >= days_->next;
  Clock& clock = (later ? days_->lists[day] : heap_).emplace_back();
  clock.due = due;
  clock.id = id;
  __builtin_prefetch(&clock + 8, 1);
  if (!later) std::push_heap(heap_.begin(), heap_.end());
}

void ClockQueue::insert(std::uint32_t id, double due) {
  if (id >= due_.size()) due_.resize(std::size_t{id} + 1, math::not_a_number);
  due_[id] = due;
  file(due, id);
  const bool overgrown = heap_.size() > small + heap_limit_;
  if (overgrown) plan_days();
  if (++running_ == 1 || overgrown || due <= first_.due) find_first();
}

void ClockQueue::remove(std::uint32_t id) {
  due_[id] = math::not_a_number;
  --running_;
  if (id == first_.id && cancelled_ == 0 && heap_.empty() &&
      days_->today.size() > 1) {  // the usual case
    days_->today.pop_back();
    first_ = days_->today.back();
    __builtin_prefetch(&due_[upcoming_id()], 1);
    return;
  }
  if (id == first_.id) {
    drop_first();
  } else if (++cancelled_ > small + running_ + due_.size() / 8) {
    plan_days();
  }
  find_first();
}

inline bool ClockQueue::heap_is_first() const {
  return !heap_.empty() && (!days_ || days_->today.empty() || days_->today.back() < heap_.front());
}

inline void ClockQueue::drop_first() {
  if (heap_is_first()) {
    std::pop_heap(heap_.begin(), heap_.end());
    heap_.pop_back();
  } else {
    days_->today.pop_back();
  }
}

void ClockQueue::find_first() {
  while (running_ > 0) {
    if (heap_.empty() && days_->today.empty()) {
      open_day();
      continue;
    }
    first_ = heap_is_first() ? heap_.front() : days_->today.back();
    __builtin_prefetch(&due_[upcoming_id()]);
    if (cancelled_ == 0 || due_[first_.id] == first_.due) return;
    drop_first();
    --cancelled_;
  }
  first_ = {math::infinity, 0};
}

/// Files every running clock afresh, in days that span most of them.
void ClockQueue::plan_days() {
  Clocks all;
  all.reserve(running_ + 1);
  for (std::uint32_t id = 0; id < due_.size(); ++id) {
    if (!std::isnan(due_[id])) all.push_back({due_[id], id});
  }
  heap_.clear();
  days_.reset();
  cancelled_ = 0;
  // Clocks due together share a day however it is cut, so trying again must wait.
  heap_limit_ = all.size() / 16;
  if (all.size() > small) {
    std::vector<double> sample;
    for (std::size_t place = 0; place < all.size(); place += all.size() / 64)
      sample.push_back(all[place].due);
    std::ranges::sort(sample);
    const std::size_t count = std::clamp<std::size_t>(all.size() / clocks_per_day, 16, most_days);
    days_ = std::make_unique<Days>();
    days_->lists.resize(count + 1);
    for (Clocks& list : days_->lists) list.reserve(4 * all.size() / count);
    days_->start = std::min(std::ranges::min(all, {}, &Clock::due).due, math::largest);
    // Twice what is needed now, so that most later clocks are filed only once.
    const double span = 2 * (sample[sample.size() * 15 / 16] - days_->start);
    days_->per_time = static_cast<double>(count) / std::clamp(span, 1e-100, 1e100);
  }
  for (const Clock& clock : all) file(clock.due, clock.id);
}

/// Sorts the next day's clocks: by counting them into slices of the day, then within the slices.
void ClockQueue::open_day() {
  Days& days = *days_;
  const bool last = days.next + 1 == days.lists.size();
  if (last && days.lists.back().size() > 0 && days.start < math::largest) {
    plan_days();
    return;
  }
  const Clocks list = std::move(days.lists[days.next]);
  const auto day = static_cast<double>(days.next++);
  if (list.empty()) return;
  const std::size_t slices = 2 * list.size();
  const auto slice_of = [&](const Clock& clock) {
    const double into_day = (clock.due - days.start) * days.per_time - day;
    return slices - 1 - index_at(into_day * static_cast<double>(slices), slices - 1);
  };
  days.places.assign(slices + 1, 0);
  std::uint32_t crowded = 0;
  for (const Clock& clock : list) crowded = std::max(crowded, ++days.places[slice_of(clock) + 1]);
  std::partial_sum(days.places.begin(), days.places.end(), days.places.begin());
  Clocks& today = days.today;
  today.resize(list.size());
  for (const Clock& clock : list) today[days.places[slice_of(clock)]++] = clock;
  if (crowded > 16) {
    std::sort(today.begin(), today.end());
    return;
  }
  for (std::size_t next = 1; next < today.size(); ++next) {
    for (std::size_t at = next; at > 0 && today[at] < today[at - 1]; --at)
      std::swap(today[at], today[at - 1]);
  }
}

}  // namespace epijump
