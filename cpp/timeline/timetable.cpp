#include "timeline/timetable.hpp"

#include <algorithm>
#include <functional>
#include <utility>

namespace epijump {
namespace {

constexpr std::uint64_t most_turns = std::uint64_t{1} << 53U;

/// Repeats are counted, not summed, so neither rounding nor a resumption moves them.
double time_of(const Intervention& intervention, std::uint64_t count) {
  const std::vector<double>& rows = intervention.movements.time;
  if (!rows.empty()) return count < rows.size() ? rows[count] : math::infinity;
  if (count == 0) return intervention.time;
  return intervention.every > 0
             ? intervention.time + static_cast<double>(count) * intervention.every
             : math::infinity;
}

}  // namespace

bool Timetable::is_past(const Intervention& intervention, double time) const {
  return intervention.number < course_.known_interventions ? time <= begun_ : time < course_.start;
}

std::uint64_t Timetable::turns_past(const Intervention& intervention) const {
  std::uint64_t low = 0;
  std::uint64_t high = intervention.every > 0 ? most_turns : intervention.movements.time.size();
  while (low < high) {
    const std::uint64_t middle = low + (high - low) / 2;
    if (is_past(intervention, time_of(intervention, middle))) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

void Timetable::add(std::uint32_t index, std::uint64_t count) {
  const double time = time_of(net_.interventions[index], count);
  if (time == math::infinity) return;
  waiting_.push_back({time, index, count});
  std::ranges::push_heap(waiting_, std::greater{});
}

void Timetable::add_next_single() {
  while (next_single_ < net_.singles.size()) {
    const std::uint32_t index = net_.singles[next_single_++];
    if (!is_past(net_.interventions[index], net_.interventions[index].time)) return add(index, 0);
  }
}

/// A filter begins every particle at every row, so this must not go through all the Ats.
void Timetable::begin(double now) {
  if (std::exchange(begun_, now) != now) {
    waiting_.clear();
    for (const std::uint32_t index : net_.recurring)
      add(index, turns_past(net_.interventions[index]));
    first_ = waiting_;
  }
  waiting_ = first_;
  const auto time = [&](std::uint32_t index) { return net_.interventions[index].time; };
  next_single_ = static_cast<std::size_t>(
      std::ranges::lower_bound(net_.singles, course_.start, {}, time) - net_.singles.begin());
  add_next_single();
}

Due Timetable::next() const {
  if (waiting_.empty()) return {};
  const Turn& turn = waiting_.front();
  const Intervention& intervention = net_.interventions[turn.index];
  const bool computed = turn.count > 0 && intervention.every > 0;
  return {turn.time, computed ? slack_of(turn.time, intervention.time, intervention.every) : 0};
}

Timetable::Turn Timetable::take() {
  std::ranges::pop_heap(waiting_, std::greater{});
  const Turn turn = waiting_.back();
  waiting_.pop_back();
  net_.interventions[turn.index].recurs() ? add(turn.index, turn.count + 1) : add_next_single();
  return turn;
}

double Timetable::end_of(const Turn& turn) const {
  const Intervention& intervention = net_.interventions[turn.index];
  // One that lasts until a later repeat ends at the very time of that repeat.
  const double repeats = intervention.every > 0 ? intervention.duration / intervention.every : 0;
  if (repeats >= 1 && repeats == std::floor(repeats))
    return intervention.time + (static_cast<double>(turn.count) + repeats) * intervention.every;
  return turn.time + intervention.duration;
}

}  // namespace epijump
