#pragma once

#include "engines/state.hpp"
#include "run/job.hpp"

namespace epijump {

/// The values that change by the calendar alone and hold still in between: the pieces of each
/// Series, and the truth of comparisons with time. Engines see them as constants.
class Schedule {
 public:
  Schedule(const Job& job, State& state) : job_(job), net_(*job.net), state_(state) {}

  /// Sets the values for the state's time, and brings the whole state up to date.
  void apply();
  /// When they next change.
  [[nodiscard]] double next() const { return std::min(next_knot_, next_flip_); }
  /// For switches that read counts: finds the next flip up to `until`, with the counts as they are.
  void look_ahead(double until);

  /// Whether look_ahead() found that the counts themselves have flipped a switch.
  [[nodiscard]] bool flipped() const { return next_flip_ <= state_.time; }

 private:
  void set_series();
  /// Whether every switch of the patch surely keeps its truth over [start, end].
  bool steady(double* row, double start, double end) const;
  double first_flip(std::size_t patch, double until);

  const Job& job_;
  const Net& net_;
  State& state_;
  double next_knot_ = math::infinity;
  double next_flip_ = math::infinity;
};

}  // namespace epijump
