#pragma once

#include <vector>

#include "containers/tournament.hpp"
#include "state/state.hpp"
#include "timeline/course.hpp"
#include "timeline/measures.hpp"
#include "timeline/walks.hpp"

namespace epijump {

/// That a switch has yet to make the flip that follows the present instant, as t > 5 has at 5. Its
/// section has no words: that it is there says all.
class WaitingFlip final : public Section {
 public:
  explicit WaitingFlip(const State& state) : Section(Tag::WaitingFlip), state_(&state) {}

  void note() { instant_ = state_->time; }

  void clear() override { instant_ = math::not_a_number; }
  [[nodiscard]] bool empty() const override { return instant_ != state_->time; }
  void save(Writer& /*writer*/) const override {}
  void load(Reader& /*reader*/, const PatchBlock& /*wanted*/) override { note(); }

 private:
  const State* state_;
  double instant_ = math::not_a_number;  // the latest at which a flip was put off
};

/// The values that change with time alone and hold still in between: the pieces of each Series,
/// the walks, what the measures make of them, and the switches. Engines see them as constants. Each
/// patch has its own time of next change.
class Schedule {
 public:
  Schedule(const Course& course, State& state);

  /// Sets the values for the state's time, and brings the whole state up to date.
  void apply();
  /// The same for one patch.
  void apply(std::size_t patch);
  /// Applies the changes that are due, adds their patches to the list, and returns their slack.
  double apply_due(std::vector<std::uint32_t>& patches);
  /// Sets a patch's parameters alone, and returns the time until which they hold.
  Due set_parameters(std::size_t patch);
  /// Makes every Series and walk keep its present value for good.
  void freeze();

  Walks& walks() { return walks_; }
  Measures& measures() { return measures_; }
  [[nodiscard]] const Measures& measures() const { return measures_; }

  /// When the values next change.
  [[nodiscard]] double next() const { return std::min(changes_.first_due(), next_flip_); }

  /// The next change that is part of an instant. Flips that only follow one may come before it, as
  /// when t > 5 turns true or t % 1 == 0 false.
  [[nodiscard]] Due upcoming() const {
    const Due due = upcoming_[(net_.switches.empty() ? changes_ : upcomings_).first_id()];
    return due.time < next_flip_ ? due : Due{};
  }
  /// Puts off the flips that follow the present instant until the state's time has moved on.
  void hold_instant() { held_instant_ = state_.time; }
  WaitingFlip& waiting_flip() { return waiting_flip_; }
  /// Like apply(), for a state that was saved while a flip waited.
  void apply_holding();
  /// The slack of a flip that is due, which may have come a rounding error early.
  [[nodiscard]] double slack_of_flip() const;

  /// For switches that read counts: finds the next flip up to `until`, with the counts as they are.
  void look_ahead(double until);
  /// Whether look_ahead() found that the counts themselves have flipped a switch.
  [[nodiscard]] bool flipped() const { return next_flip_ <= state_.time; }

 private:
  struct Next {
    double time = 0;
    Due upcoming;
  };

  /// Each returns the time of the patch's next change.
  Due set_series(std::size_t patch);
  Next set_values(std::size_t patch);
  void stage(std::size_t patch);
  void apply_all();
  void set_switches(double* slots);
  Due first_meant_flip(std::size_t patch, double flip, double until);

  /// Whether the first `count` switches surely keep their values over [start, end].
  bool steady(double* slots, double start, double end, std::size_t count) const;
  double first_flip(std::size_t patch, double time, double until, std::size_t count);

  const Course& course_;
  const Net& net_;
  State& state_;
  Measures measures_;
  Walks walks_;
  WaitingFlip waiting_flip_;
  Tournament changes_;
  Tournament upcomings_;       // needed only if there are switches
  std::vector<Due> upcoming_;  // by patch
  std::vector<double> saved_switches_;
  double held_instant_ = math::not_a_number;
  double next_flip_ = math::infinity;
  double latest_found_ = math::infinity;  // patches mostly flip together, so this is tried first
};

}  // namespace epijump
