#include "timeline/timetable.hpp"

#include <algorithm>
#include <functional>

namespace epijump {
namespace {

constexpr std::uint64_t most_turns = std::uint64_t{1} << 53U;

/// Repeats are counted, not summed, so neither rounding nor a resumption moves them.
double time_of(const Intervention& each, std::uint64_t count) {
  const std::vector<double>& rows = each.movements.time;
  if (!rows.empty()) return count < rows.size() ? rows[count] : math::infinity;
  if (count == 0) return each.time;
  return each.every > 0 ? each.time + static_cast<double>(count) * each.every : math::infinity;
}

/// How many turns came before the course. At its start, only those of an earlier run did.
std::uint64_t turns_past(const Intervention& each, const Course& course) {
  const bool known = each.number < course.known_interventions;
  std::uint64_t low = 0;
  std::uint64_t high = each.every > 0 ? most_turns : each.movements.time.size() + 1;
  while (low < high) {
    const std::uint64_t middle = low + (high - low) / 2;
    const double time = time_of(each, middle);
    if (time < course.start || (known && time == course.start)) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

}  // namespace

Timetable::Timetable(const Net& net, const Course& course) : net_(net) {
  for (std::uint32_t index = 0; index < net.interventions.size(); ++index) {
    const Intervention& each = net.interventions[index];
    if (!each.timed) continue;
    const std::uint64_t count = turns_past(each, course);
    const double time = time_of(each, count);
    if (time < math::infinity) first_.push_back({time, index, count});
  }
  std::ranges::make_heap(first_, std::greater{});
}

Timetable::Turn Timetable::take() {
  std::ranges::pop_heap(waiting_, std::greater{});
  const Turn turn = waiting_.back();
  waiting_.pop_back();
  const double next = time_of(net_.interventions[turn.index], turn.count + 1);
  if (next < math::infinity) {
    waiting_.push_back({next, turn.index, turn.count + 1});
    std::ranges::push_heap(waiting_, std::greater{});
  }
  return turn;
}

double Timetable::end_of(const Turn& turn) const {
  const Intervention& each = net_.interventions[turn.index];
  // One that lasts until a later repeat ends at the very time of that repeat.
  const double repeats = each.every > 0 ? each.duration / each.every : 0;
  if (repeats >= 1 && repeats == std::floor(repeats))
    return each.time + (static_cast<double>(turn.count) + repeats) * each.every;
  return turn.time + each.duration;
}

}  // namespace epijump
