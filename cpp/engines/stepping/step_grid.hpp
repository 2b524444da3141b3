#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "math/instants.hpp"
#include "state/archive.hpp"
#include "state/state.hpp"

namespace epijump {

/// False for steps so short that rounding would swallow them on the way to `until`.
inline bool is_usable_step(const State& state, double dt, double until) {
  return dt > 1e-14 * std::max(std::abs(state.time), std::abs(until));
}

inline void require_usable_step(const State& state, double dt, double until) {
  if (is_usable_step(state, dt, until)) return;
  state.fail("dt = " + text(dt) + " is too short for the clock to reach " + text(until), 0,
             "Use a longer dt, or count time from a nearer origin.");
}

/// Whether an alarm is for a When that acts and has turned true.
inline bool when_is_due(const State& state) {
  return std::ranges::any_of(state.alarms, [&](std::uint32_t patch) {
    const double* slots = state.patch(patch);
    return std::ranges::any_of(state.net.watching(patch), [&](std::uint32_t index) {
      const Intervention& when = state.net.interventions[index];
      return !when.passive && slots[when.condition] != 0 && slots[when.previous] == 0;
    });
  });
}

/// The instants origin + k * dt at which a discrete-time method's steps end. They are counted, not
/// summed, so neither rounding nor the output times move them.
class StepGrid {
 public:
  explicit StepGrid(double dt) : dt_(dt) {}

  void start(double origin) {
    origin_ = origin;
    taken_ = 0;
  }

  [[nodiscard]] double dt() const { return dt_; }
  [[nodiscard]] double time() const { return origin_ + taken_ * dt_; }

  /// How many more steps end by `until`, or would but for rounding.
  [[nodiscard]] double steps_until(double until) const {
    const double whole = std::floor((until - origin_) / dt_);
    return whole + (end_of(whole + 1).stands_for(until) ? 1 : 0) - taken_;
  }

  /// Whether the last step ended at `until` but for rounding, so that both are one instant.
  [[nodiscard]] bool ends_at(double until) const { return end_of(taken_).stands_for(until); }

  void take(double steps) { taken_ += steps; }

  void save(Writer& writer) const { writer.numbers(std::array{origin_, taken_}); }
  void load(Reader& reader, double now) {
    read(reader, now);
    // Older files allowed another slack, so the count may be out by one.
    Reader::require(std::abs(steps_until(now)) <= 1, "the step count does not fit the time");
  }
  /// Like load(), but if dt has changed the steps are counted from now.
  void take_over(Reader& reader, double now) {
    read(reader, now);
    if (steps_until(now) != 0) start(now);
  }

 private:
  [[nodiscard]] Due end_of(double steps) const {
    const double end = origin_ + steps * dt_;
    return {end, slack_of(end, origin_, dt_)};
  }

  void read(Reader& reader, double now) {
    origin_ = reader.between(-math::largest, now);
    taken_ = reader.at_least(0);
  }

  double dt_;
  double origin_ = 0;
  double taken_ = 0;
};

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
