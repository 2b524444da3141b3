#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

namespace epijump {

inline constexpr double time_rounding = 1e-13;  // as a share of the times
inline constexpr double widest_slack = 1e-3;    // as a share of their spacing

/// How far rounding may have put a time that was computed from `origin`. Any time within this slack
/// is the same instant. `spacing` separates it from others of its kind, which must stay apart.
inline double slack_of(double computed, double origin,
                       double spacing = std::numeric_limits<double>::infinity()) {
  return std::min(time_rounding * (std::abs(origin) + std::abs(computed)), widest_slack * spacing);
}

/// The time of something that is due.
struct Due {
  double time = std::numeric_limits<double>::infinity();
  double slack = 0;  // 0 if the time was given

  /// Whether it is at the same instant as another time. Two given times are so only if equal.
  [[nodiscard]] bool stands_for(double other, double other_slack = 0) const {
    return std::isfinite(time) && std::abs(time - other) <= std::max(slack, other_slack);
  }
};

inline Due earlier(Due a, Due b) {
  if (a.time == b.time) return {a.time, std::max(a.slack, b.slack)};
  return a.time < b.time ? a : b;
}

}  // namespace epijump
