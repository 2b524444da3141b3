#include "timeline/schedule.hpp"

#include <limits>

namespace epijump {
namespace {

constexpr int most_probes = 1'000'000;
constexpr int most_probes_for_bends = 20'000;
constexpr double nearly_zero = -std::numeric_limits<double>::min();

bool same(double a, double b) { return a == b || (std::isnan(a) && std::isnan(b)); }

}  // namespace

Schedule::Schedule(const Course& course, State& state)
    : course_(course),
      net_(state.net),
      state_(state),
      measures_(state),
      walks_(state, course.origin, course.given_steps),
      waiting_flip_(state),
      changes_(net_.patches),
      upcomings_(net_.switches.empty() ? 1 : net_.patches),
      upcoming_(net_.patches) {}

Due Schedule::set_series(std::size_t patch) {
  double* slots = state_.patch(patch);
  Due next_knot;
  for (std::size_t index = 0; index < net_.series.size(); ++index) {
    const SeriesSlots& parameter = net_.series[index];
    const std::vector<Series>& by_patch = course_.series[index];
    const Series& series = by_patch[std::min(patch, by_patch.size() - 1)];
    if (slots[parameter.overridden] != 0 || series.times.empty()) {
      slots[parameter.slope] = slots[parameter.origin] = 0;
      continue;
    }
    Series::Piece piece = series.piece_at(state_.time);
    if (!(piece.end > state_.time)) {
      state_.fail("a Series has times too close together for the clock", patch,
                  "Count time from a nearer origin.");
    }
    // Exact methods never look at the very end of a piece.
    if (!net_.frozen) piece.avoid_overshoot();
    slots[parameter.value] = piece.value;
    slots[parameter.slope] = piece.slope;
    slots[parameter.origin] = piece.origin;
    slots[parameter.began] = piece.began;
    slots[parameter.before] = piece.before;
    next_knot = earlier(next_knot, series.end_of(piece));
  }
  return next_knot;
}

Due Schedule::set_parameters(std::size_t patch) {
  if (walks_.empty()) return measures_.apply(patch, set_series(patch));
  walks_.step(patch);
  const Due next_of_series = set_series(patch);
  const Due next_of_walks = walks_.set_values(patch, measures_, next_of_series);
  return measures_.apply(patch, earlier(next_of_series, next_of_walks));
}

void Schedule::set_switches(double* slots) {
  steady(slots, state_.time, state_.time, 0);
  const bool holding = state_.time == held_instant_;
  if (holding) execute(net_.meaning_program, slots);
  for (const Switch& comparison : net_.switches) {
    if (!holding || same(slots[comparison.lower], slots[comparison.meant]))
      slots[comparison.held] = slots[comparison.lower];
    if (!same(slots[comparison.held], slots[comparison.lower])) waiting_flip_.note();
  }
}

double Schedule::slack_of_flip() const {
  const bool computed = std::ranges::any_of(net_.switches, &Switch::computed);
  return computed && next() < upcoming().time && next() <= state_.time ? slack_of(next(), 1) : 0;
}

/// The first flip from `flip` on, within its slack, that gives a switch the value it has on paper.
Due Schedule::first_meant_flip(std::size_t patch, double flip, double until) {
  double* slots = state_.patch(patch);
  until = std::min(until, flip + slack_of(flip, 1));
  saved_switches_.clear();
  for (const Switch& comparison : net_.switches) saved_switches_.push_back(slots[comparison.held]);
  Due meant;
  while (flip < math::infinity) {
    steady(slots, flip, flip, 0);
    execute(net_.meaning_program, slots);
    for (const Switch& comparison : net_.switches) {
      if (same(slots[comparison.lower], slots[comparison.held])) continue;
      slots[comparison.held] = slots[comparison.lower];
      if (same(slots[comparison.lower], slots[comparison.meant]))
        meant = earlier(meant, {flip, comparison.computed ? slack_of(flip, 1) : 0});
    }
    if (meant.time == flip) break;
    flip = first_flip(patch, flip, until, net_.switches.size() - net_.bends);
  }
  for (std::size_t index = 0; index < saved_switches_.size(); ++index)
    slots[net_.switches[index].held] = saved_switches_[index];
  return meant;
}

Schedule::Next Schedule::set_values(std::size_t patch) {
  const Due next_knot = set_parameters(patch);
  state_.recompute(patch);
  if (net_.switches.empty()) return {next_knot.time, next_knot};
  set_switches(state_.patch(patch));
  state_.recompute(patch);
  if (net_.switches_read_counts) return {next_knot.time, next_knot};
  state_.pulse();
  const double horizon = std::min(next_knot.time, course_.end + slack_of(course_.end, 1));
  const double flip = std::max(first_flip(patch, state_.time, horizon, net_.switches.size()),
                               std::nextafter(state_.time, math::infinity));
  return {std::min(flip, next_knot.time),
          earlier(first_meant_flip(patch, flip, horizon), next_knot)};
}

void Schedule::stage(std::size_t patch) {
  const Next next = set_values(patch);
  upcoming_[patch] = next.upcoming;
  changes_.stage(patch, next.time);
  if (net_.switches.empty()) return;
  upcomings_.stage(patch, next.upcoming.time);
  upcomings_.replay(patch, patch);
}

void Schedule::apply() {
  held_instant_ = math::not_a_number;
  waiting_flip_.clear();
  apply_all();
}

void Schedule::apply_holding() {
  apply();
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    double* slots = state_.patch(patch);
    steady(slots, state_.time, state_.time, 0);
    execute(net_.meaning_program, slots);
    for (const Switch& comparison : net_.switches) slots[comparison.held] = slots[comparison.meant];
  }
  hold_instant();
  apply_all();
}

void Schedule::apply_all() {
  state_.alarms.clear();
  next_flip_ = math::infinity;
  if (net_.watches_totals) {
    for (std::size_t patch = 0; patch < net_.patches; ++patch) set_parameters(patch);
    state_.share_watched_totals();
  }
  for (std::size_t patch = 0; patch < net_.patches; ++patch) stage(patch);
  changes_.replay_all();
}

void Schedule::apply(std::size_t patch) {
  next_flip_ = math::infinity;
  stage(patch);
  changes_.replay(patch, patch);
}

double Schedule::apply_due(std::vector<std::uint32_t>& patches) {
  const auto slack_if_due = [&](Due due) { return due.time <= state_.time ? due.slack : 0; };
  double slack = slack_if_due(upcoming());
  if (net_.switches_read_counts) {
    for (std::uint32_t patch = 0; patch < net_.patches; ++patch) {
      patches.push_back(patch);
      measures_.bring_ends_forward(patch);
    }
    apply();
  }
  while (changes_.first_due() <= state_.time) {
    const std::uint32_t patch = patches.emplace_back(changes_.first_id());
    slack = std::max(slack, slack_if_due(upcoming_[patch]));
    measures_.bring_ends_forward(patch);
    apply(patch);
  }
  return slack;
}

void Schedule::freeze() {
  for (std::size_t patch = 0; !net_.series.empty() && patch < net_.patches; ++patch) {
    double* slots = state_.patch(patch);
    for (const SeriesSlots& series : net_.series) {
      slots[series.value] += slots[series.slope] * (state_.time - slots[series.origin]);
      slots[series.slope] = slots[series.origin] = 0;
      slots[series.overridden] = 1;
    }
    measures_.apply(patch, {});
    state_.recompute(patch);
  }
}

bool Schedule::steady(double* slots, double start, double end, std::size_t count) const {
  slots[net_.probe_start()] = start;
  slots[net_.probe_end()] = end;
  execute(net_.probe_program, slots);
  return std::ranges::all_of(std::span(net_.switches).first(count), [&](const Switch& comparison) {
    return same(slots[comparison.lower], slots[comparison.held]) &&
           (start == end || same(slots[comparison.upper], slots[comparison.held]));
  });
}

/// The first double at which a switch differs, found by striding while the bounds allow.
double Schedule::first_flip(std::size_t patch, double time, double until, std::size_t count) {
  double* slots = state_.patch(patch);
  if (!steady(slots, time, time, count)) return time;
  const bool hinted = latest_found_ > time && latest_found_ <= until;
  const double first_end = hinted ? std::nextafter(latest_found_, -math::infinity) : until;
  double stride = first_end - time;
  for (int probe = 0; time < until; ++probe) {
    const double adjacent = std::nextafter(time, math::infinity);
    double end = std::clamp(probe == 0 ? first_end : time + stride, adjacent, until);
    // Remainders jump just below 0. Halving would go there and back through 1,000 powers of two.
    if (time < 0) end = std::min(end, time < nearly_zero ? nearly_zero : 0.0);
    if (adjacent == latest_found_) end = adjacent;
    if (steady(slots, adjacent, end, count)) {
      stride = end == 0 ? until : std::max(stride, 1.5 * (end - time));
      time = end;
    } else if (end == adjacent) {
      return latest_found_ = end;
    } else {
      stride = (end - time) / 2;
    }
    const std::size_t needed = net_.switches.size() - net_.bends;
    if (probe == most_probes_for_bends && count > needed) {
      // Two formulas that are equal throughout cannot be told apart, and have no corner either.
      const bool progressing = time - state_.time > 1e-3 * (until - state_.time);
      if (progressing) return time;
      count = needed;
    }
    if (probe == most_probes) {
      state_.fail("a comparison with t cannot be settled", patch,
                  "Simplify it, so that t occurs once. If it divides by something that may be 0, "
                  "multiply it out, as in H > t * I for H / I > t.");
    }
  }
  return math::infinity;
}

void Schedule::look_ahead(double until) {
  next_flip_ = math::infinity;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double end =
        std::min({until, changes_.first_due(), std::nextafter(next_flip_, -math::infinity)});
    next_flip_ = std::min(next_flip_, first_flip(patch, state_.time, end, net_.switches.size()));
    state_.pulse();
  }
}

}  // namespace epijump
