#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "math/instants.hpp"
#include "state/archive.hpp"

namespace epijump {

/// The instants origin + k * dt, for steps that can also be cut short. A time that misses such an
/// instant only by rounding stands for it, so that no sliver of a step is left.
struct CutGrid {
  double dt = 1;
  double origin = 0;
  double passed = 0;  // the k of the latest instant

  [[nodiscard]] double instant(double k) const { return origin + k * dt; }
  [[nodiscard]] double slack(double k) const { return slack_of(instant(k), origin, dt); }
  [[nodiscard]] bool stands_for(double time, double k) const {
    return Due{instant(k), slack(k)}.stands_for(time);
  }
  [[nodiscard]] bool reaches(double time, double k) const {
    return time > instant(k) || stands_for(time, k);
  }

  /// Where the next step ends, on the way to `until`.
  [[nodiscard]] double next_end(double until) const {
    return stands_for(until, passed + 1) ? until : std::min(until, instant(passed + 1));
  }

  /// Notes a step that goes no further than the next instant, and returns its length.
  double take(double start, double end) {
    if (!reaches(end, passed + 1)) return end - start;
    passed += 1;
    return stands_for(start, passed - 1) ? dt : end - start;
  }

  void start(double now) {
    origin = now;
    passed = 0;
  }

  void save(Writer& writer) const { writer.numbers(std::array{origin, dt}); }
  /// If dt has changed, the steps are counted from now.
  void load(Reader& reader, double now) {
    origin = reader.between(-math::largest, now);
    if (reader.at_least(0) != dt) origin = now;
    Reader::require(origin == now || 1e-14 * std::abs(origin) < dt, "the steps begin too early");
    move_to(now);
  }

  void move_to(double now) {
    passed = std::floor((now - origin) / dt);
    if (!reaches(now, passed)) passed -= 1;
    if (reaches(now, passed + 1)) passed += 1;
  }
};

}  // namespace epijump
