#include "run/schedule.hpp"

namespace epijump {

void Schedule::set_series() {
  next_knot_ = math::infinity;
  for (std::size_t index = 0; index < net_.series.size(); ++index) {
    const SeriesSlots& slots = net_.series[index];
    const std::vector<Series>& series = job_.series[index];
    Series::Piece piece{};
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      if (patch < series.size()) piece = series[patch].piece_at(state_.time);
      double* row = state_.patch(patch);
      if (row[slots.overridden] != 0) {
        row[slots.slope] = row[slots.origin] = 0;
        continue;
      }
      if (!(piece.end > state_.time)) {
        state_.fail("a Series has times too close together for the clock", patch,
                    "Count time from a nearer origin.");
      }
      row[slots.value] = piece.value;
      row[slots.slope] = piece.slope;
      row[slots.origin] = piece.origin;
      next_knot_ = std::min(next_knot_, piece.end);
    }
  }
}

void Schedule::apply() {
  set_series();
  state_.recompute();
  if (net_.switches.empty()) return;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    double* row = state_.patch(patch);
    steady(row, state_.time, state_.time);
    for (const Switch& each : net_.switches) row[each.held] = row[each.lower];
  }
  state_.recompute();
  look_ahead(net_.switches_read_counts ? state_.time : job_.times.back());
}

bool Schedule::steady(double* row, double start, double end) const {
  row[net_.probe_start()] = start;
  row[net_.probe_end()] = end;
  execute(net_.probe_program, row);
  return std::ranges::all_of(net_.switches, [&](const Switch& each) {
    return row[each.lower] == row[each.held] && (start == end || row[each.upper] == row[each.held]);
  });
}

/// The first double at which a switch differs, found by striding while the bounds allow.
double Schedule::first_flip(std::size_t patch, double until) {
  constexpr int most_probes = 1'000'000;
  double* row = state_.patch(patch);
  double time = state_.time;
  if (!steady(row, time, time)) return time;
  double stride = until - time;
  for (int probe = 0; time < until; ++probe) {
    const double adjacent = std::nextafter(time, math::infinity);
    const double end = std::clamp(time + stride, adjacent, until);
    if (steady(row, adjacent, end)) {
      stride = 1.5 * (end - time);
      time = end;
    } else if (end == adjacent) {
      return end;
    } else {
      stride = (end - time) / 2;
    }
    if (probe == most_probes) {
      state_.fail("a comparison with t cannot be settled", patch,
                  "Simplify it, so that t occurs once.");
    }
  }
  return math::infinity;
}

void Schedule::look_ahead(double until) {
  next_flip_ = math::infinity;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    // Patches that flip together then need one probe each.
    const double end = std::min({until, next_knot_, std::nextafter(next_flip_, -math::infinity)});
    next_flip_ = std::min(next_flip_, first_flip(patch, end));
    state_.pulse();
  }
}

}  // namespace epijump
