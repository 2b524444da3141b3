#pragma once

#include <vector>

#include "containers/tournament.hpp"
#include "state/state.hpp"
#include "timeline/course.hpp"
#include "timeline/measures.hpp"

namespace epijump {

/// The values that change with time alone and hold still in between: the pieces of each Series,
/// what the measures make of them, and the switches. Engines see them as constants. Each patch has
/// its own time of next change.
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
  Due set_parameters(std::size_t patch) { return measures_.apply(patch, set_series(patch)); }
  /// Makes every Series keep its present value for good.
  void freeze();

  Measures& measures() { return measures_; }
  [[nodiscard]] const Measures& measures() const { return measures_; }

  /// When the values next change.
  [[nodiscard]] double next() const { return std::min(changes_.first_due(), next_flip_); }

  struct Next {
    Due due;
    /// It comes just after an instant and is no part of it, as when t > 5 turns true.
    bool follows_instant = false;
  };
  [[nodiscard]] Next upcoming() const {
    return next_flip_ <= changes_.first_due() ? Next{{next_flip_}, true}
                                              : next_[changes_.first_id()];
  }

  /// For switches that read counts: finds the next flip up to `until`, with the counts as they are.
  void look_ahead(double until);
  /// Whether look_ahead() found that the counts themselves have flipped a switch.
  [[nodiscard]] bool flipped() const { return next_flip_ <= state_.time; }

 private:
  /// Each returns the time of the patch's next change.
  Due set_series(std::size_t patch);
  Next set_values(std::size_t patch);
  void stage(std::size_t patch);
  Next described_flip(double* row, double time) const;

  /// Whether the first `count` switches surely keep their values over [start, end].
  bool steady(double* row, double start, double end, std::size_t count) const;
  double first_flip(std::size_t patch, double until, std::size_t count);

  const Course& course_;
  const Net& net_;
  State& state_;
  Measures measures_;
  Tournament changes_;
  std::vector<Next> next_;  // by patch
  double next_flip_ = math::infinity;
  double latest_found_ = math::infinity;  // patches mostly flip together, so this is tried first
};

}  // namespace epijump
