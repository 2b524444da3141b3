#include "model/series.hpp"

#include <algorithm>
#include <cmath>

#include "math/elementary.hpp"

namespace epijump {

Series::Piece Series::piece_at(double time) const {
  // Knots are always computed as cycle * period + time, so a piece ends where the next one starts.
  double cycle = 0;
  if (period > 0) {
    cycle = std::floor((time - times.front()) / period);
    if (cycle * period + times.front() > time) cycle -= 1;
    if ((cycle + 1) * period + times.front() <= time) cycle += 1;
  }
  const double shift = cycle * period;
  const auto passed = static_cast<std::size_t>(
      std::ranges::partition_point(times, [&](double knot) { return shift + knot <= time; }) -
      times.begin());
  if (passed == 0) return {values.front(), 0, 0, shift + times.front(), values.front()};
  const bool wraps = passed == times.size();
  const double value = values[passed - 1];
  const double origin = shift + times[passed - 1];
  const double before = passed > 1 ? values[passed - 2] : period > 0 ? values.back() : value;
  if (wraps && period == 0) return {value, 0, 0, math::infinity, value, origin, before};

  const double end = wraps ? (cycle + 1) * period + times.front() : shift + times[passed];
  const double last = values[wraps ? 0 : passed];
  return {value, linear ? (last - value) / (end - origin) : 0, origin, end, last, origin, before};
}

void Series::Piece::avoid_overshoot() {
  for (int tries = 0; tries < 8 && slope != 0; ++tries) {
    const double reached = value + slope * (end - origin);
    if (slope > 0 ? reached <= last : reached >= last) return;
    slope = std::nextafter(slope, 0.0);
  }
}

}  // namespace epijump
