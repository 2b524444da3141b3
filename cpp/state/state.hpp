#pragma once

#include <cstddef>
#include <cstdint>
#include <exception>
#include <functional>
#include <stdexcept>
#include <string>
#include <vector>

#include "model/net.hpp"
#include "random/generator.hpp"
#include "state/totals.hpp"

namespace epijump {

/// Counts are doubles, which hold every whole number below this.
inline constexpr double count_limit = 0x1p53;

/// The model did something that has no meaning, such as giving a negative rate.
class SimulationError : public std::runtime_error {
 public:
  explicit SimulationError(const std::string& message, std::size_t where = 0)
      : std::runtime_error(message), patch(where) {}

  std::size_t patch;
};

/// A run outgrew this machine's memory. That says nothing about the model, so whatever can do
/// without a failed replicate must still pass this on, or its numbers would depend on the machine.
class TooLargeError : public SimulationError {
 public:
  using SimulationError::SimulationError;
};

struct Event {
  double time = 0;
  std::uint32_t transition = 0;
  std::uint32_t patch = 0;
  std::uint32_t destination = 0;  // differs from `patch` only for a move
  std::uint32_t padding = 0;
};

/// A number as it appears in messages.
std::string text(double value);
std::string described(const Observation& observation, double first, double second);

/// What every engine knows of a replicate.
struct State {
  explicit State(const Net& compiled);

  const Net& net;
  std::size_t width;
  LargeVector<double> slots;          // [patch][slot]
  std::vector<double> firings;        // [patch][transition], since the last recorded row
  std::vector<std::uint32_t> alarms;  // patches in which a condition may have changed
  Totals totals;
  bool totals_moved = false;  // the patches' totals will no longer do, so an alarm has been raised
  std::vector<Event> events;
  std::size_t event_limit = 0;  // 0: events are not logged
  Generator random;
  double time = 0;
  std::uint64_t replicate = 0;

  /// What the runner has in store, for an engine whose own events can fall at the very same time.
  struct Agenda {
    double next_change = math::infinity;  // when a Series, a switch or an At is next due
    double next_pause = math::infinity;   // when a row or an At is
    bool clocks_first = false;            // the latest restart came amid an instant's clocks
    bool measure_ended = false;           // since the engine last cleared this
  } agenda;

  /// An error that arose while a lane was handed back, for the runner to throw.
  std::exception_ptr pending_error;

  /// Set by the runner, and throws if the job is cancelled.
  std::function<void()> check_in;
  /// For long loops that cannot hand back to the runner: call it for each small piece of work.
  void pulse() {
    if (++pulses_ % 4096 == 0 && check_in) check_in();
  }

  double* patch(std::size_t index) { return slots.data() + index * width; }
  [[nodiscard]] const double* patch(std::size_t index) const {
    return slots.data() + index * width;
  }

  void add_up(std::size_t index) {
    double* patch_slots = patch(index);
    double total = 0;
    for (Slot count = 0; count < net.visible; ++count) total += patch_slots[count];
    patch_slots[net.total()] = total;
  }

  void check_alarm(std::size_t index) {
    if (net.watches_totals) [[unlikely]]
      follow_totals(index, false);
    if (patch(index)[net.alarm] != 0) raise_alarm(index);
  }

  /// Gives every patch the time and all totals, for formulas that are read only now and then.
  void share_all_totals();

  /// Brings a patch's subexpressions up to date with its counts.
  [[gnu::always_inline]] void refresh(std::size_t index) {
    execute(net.state_program, patch(index));
    check_alarm(index);
  }

  /// Brings everything up to date after a change from outside the engine.
  void recompute();
  /// The first part of that, which the second needs of all patches.
  void share_watched_totals();
  void recompute(std::size_t index);

  /// Changes the counts by one firing. The patches then need a refresh.
  [[gnu::always_inline]] void fire(std::uint32_t index, std::uint32_t origin,
                                   std::uint32_t destination) {
    const Transition& transition = net.transitions[index];
    double* patch_slots = patch(origin);
    for (const Change& change : transition.first_changes) patch_slots[change.slot] += change.amount;
    for (std::size_t later = transition.first_changes.size(); later < transition.changes.size();
         ++later) {
      patch_slots[transition.changes[later].slot] += transition.changes[later].amount;
    }
    patch_slots[net.total()] += transition.growth;
    if (destination != origin) {
      patch_slots = patch(destination);
      for (const Change& change : transition.changes) patch_slots[change.slot] += 1;
      patch_slots[net.total()] += 1;
    }
    firings[origin * net.transitions.size() + index] += 1;
    if (patch_slots[net.total()] >= count_limit) fail_overflow(index, destination);
    if (event_limit != 0) log({time, index, origin, destination});
  }

  /// A term of a transition. Where inputs are missing it is 0, even if its constant is not finite.
  [[nodiscard]] double value(const Term& term, std::uint32_t index, std::size_t where) const {
    return forgiven(term.value(patch(where)), index, where);
  }
  [[nodiscard]] double forgiven(double rate, std::uint32_t index, std::size_t where) const {
    return std::isnan(rate) && lacks_inputs(index, where) ? 0 : rate;
  }
  /// For counts between whole numbers, n inputs are there once the count exceeds n - 1.
  [[nodiscard]] bool lacks_inputs(std::uint32_t index, std::size_t where) const;

  /// A transition's rate at `at`, given a fresh patch. Throws unless it is a valid rate.
  double true_rate(std::uint32_t index, std::size_t where, double at);

  /// Throws an error that says where and when `problem` arose.
  [[noreturn]] void fail(const std::string& problem, std::size_t where,
                         const std::string& advice) const;
  [[noreturn]] void fail_rate(std::uint32_t index, std::size_t where, double rate) const;
  [[noreturn]] void fail_overflow(std::uint32_t index, std::size_t where) const;
  /// `index` is the fastest transition.
  [[noreturn]] void fail_coarse_clock(std::uint32_t index, std::size_t where, double rate) const;
  [[nodiscard]] std::string named(std::uint32_t index) const;

  /// Whether the mean wait at this total rate is below the spacing of doubles near `at`.
  static bool too_fast(double total, double at) { return !(total * std::abs(at) <= 0x1p52); }

 private:
  void raise_alarm(std::size_t index) {
    if (alarms.empty() || alarms.back() != index)
      alarms.push_back(static_cast<std::uint32_t>(index));
  }
  void follow_totals(std::size_t index, bool constants_changed);
  void log(Event event);

  std::size_t pulses_ = 0;
};

/// As State::fail, with a TooLargeError.
[[noreturn]] void fail_for_memory(const State& state, const std::string& problem, std::size_t where,
                                  const std::string& advice);

}  // namespace epijump
