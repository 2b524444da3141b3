#include "engines/ode/ode.hpp"

#include <utility>

#include "engines/rates/resolution.hpp"

namespace epijump {
namespace {

constexpr double overshoot = 1e-4;  // a step aimed at a crossing goes this share further
constexpr int most_aims = 8;
constexpr int most_forced_steps = 200;
constexpr int most_timeless_steps = 64;
constexpr double remnant = 1e-13;  // what rounding leaves of a count that has run out

Point blank(std::size_t size) { return {0, std::vector<double>(size), std::vector<double>(size)}; }

/// A few ticks of the clock.
double shortest_step(double time) { return 1e-15 * std::abs(time) + 1e-200; }

}  // namespace

Ode::Ode(State& state, double relative_tolerance, double absolute_tolerance)
    : Engine(state),
      field_(state),
      sliding_(state, field_),
      sides_(state, field_, sliding_, relative_tolerance),
      crossings_(state, field_, sides_),
      tolerance_(state, field_, relative_tolerance, absolute_tolerance),
      stepper_(field_, sliding_, tolerance_),
      now_(blank(field_.size())),
      next_(now_),
      between_(now_),
      errors_(field_.size()) {}

void Ode::start() {
  stepper_.start();
  sides_.forget();
  at_crossing_ = false;
  forced_steps_ = 0;
  timeless_steps_ = 0;
  steps_ = 0;
  last_checked_ = state_.time;
  restart();
}

// The rates are looked at only once time is to pass: more may change within this instant.
void Ode::restart() { pending_ = Pending::Restart; }

/// Makes `now_`, which was the point last evaluated unless `afresh`, ready to step from.
void Ode::settle(bool afresh) {
  if (afresh) {
    std::ranges::fill(now_.values, 0);
    field_.reactions().read(now_.values);
    now_.time = state_.time;
    tolerance_.follow(now_, nullptr);
    stepper_.break_off();
    field_.reactions().place_all(now_.values, now_.time);
  }
  const bool finite = sides_.update(now_, afresh);
  if (sides_.size() == 0) {
    for (std::size_t patch = 0; patch < net_.patches; ++patch) field_.survey(patch);
  }
  check_rates();
  if (!finite) fail(now_.time);
  tolerance_.measure_noise(now_);
  crossings_.begin(now_);
}

void Ode::check_rates() {
  // A rate such as r X (1 - X / K) dips below zero by the solver's own error.
  const double relative = tolerance_.relative();
  const double forgiven = std::max(std::min(1e3 * relative, std::max(1e-3, 10 * relative)), 1e-13);
  const Reactions& reactions = field_.reactions();
  for (std::size_t index = 0; index < reactions.size(); ++index) {
    const double rate = field_.rates()[index];
    if (math::is_rate(rate)) continue;
    const Reactions::Reaction& reaction = reactions[index];
    const double magnitude =
        state_.patch(reaction.patch)[net_.transitions[reaction.transition].magnitude];
    if (rate < 0 && rate >= -forgiven * magnitude) continue;
    state_.time = now_.time;
    state_.fail_rate(reaction.transition, reaction.patch, rate);
  }
}

void Ode::fail(double until) {
  Reactions& reactions = field_.reactions();
  std::vector<double> rates(reactions.size());
  const std::span<const double> counts(now_.values.data(), field_.counts());
  sides_.restore_weights();
  state_.time = now_.time;
  // The fault may lie just ahead.
  const double ahead = std::min(now_.time + 1e-9 * std::abs(now_.time), until);
  reactions.evaluate(counts, ahead, rates);
  for (std::size_t index = 0; index < rates.size(); ++index) {
    if (!std::isfinite(rates[index]))
      state_.fail_rate(reactions[index].transition, reactions[index].patch, rates[index]);
  }
  const auto& fastest =
      reactions[static_cast<std::size_t>(std::ranges::max_element(rates) - rates.begin())];
  state_.fail(
      "the ODE solver cannot advance, with " + state_.named(fastest.transition) + " the fastest",
      fastest.patch, "The model explodes, or a rate is about to become infinite or NaN.");
}

void Ode::check_progress(double until) {
  constexpr std::size_t steps_between_checks = 200'000;
  if (++steps_ % steps_between_checks != 0) return;
  if (now_.time - std::exchange(last_checked_, now_.time) < 1e-7 * (until - now_.time)) fail(until);
}

/// Undoes the firings that took a count below zero, so that setting it to zero creates nobody.
void Ode::take_back(std::size_t count) {
  const Reactions& reactions = field_.reactions();
  const std::size_t patch = count / net_.counts();
  std::size_t culprit = reactions.size();
  double most_taken = 0;
  double amount = 0;
  for (std::size_t index = reactions.first_of(patch); index < reactions.first_of(patch + 1);
       ++index) {
    const std::size_t channel = field_.counts() + reactions.channel(index);
    for (const Change& change : reactions.changes(index)) {
      const double taken = (now_.values[channel] - next_.values[channel]) * change.amount;
      if (change.slot != count || taken <= most_taken) continue;
      culprit = index;
      most_taken = taken;
      amount = change.amount;
    }
  }
  if (culprit < reactions.size()) {
    const double times = -next_.values[count] / amount;
    reactions.add(culprit, times, next_.values);
    next_.values[field_.counts() + reactions.channel(culprit)] += times;
  }
  next_.values[count] = 0;
}

/// Sets to zero the counts that the step has emptied or overdrawn. True if there were any.
bool Ode::clear_remnants() {
  const double length = next_.time - now_.time;
  const auto counts = std::span(next_.values).first(field_.counts());
  // Counts that share a fixed flow run out together, in ever shorter steps.
  const bool cramped = forced_steps_ > 0 ||
                       (length < 1000 * shortest_step(next_.time) && std::ranges::min(counts) < 0);
  const auto runs_out = [&](std::size_t count) {
    const double value = counts[count];
    const double slope = next_.slopes[count];
    if (cramped && value < 1000 * shortest_step(next_.time) * (field_.turnover()[count] - slope))
      return true;
    return value <= remnant * now_.values[count] && value < -remnant * length * slope;
  };
  field_.reactions().add_up_chains(counts);
  bool any = false;
  bool again = true;
  for (std::size_t round = 0; again && round <= 2 * std::size_t{net_.counts()}; ++round) {
    again = false;
    for (std::size_t count = 0; count < field_.counts(); ++count) {
      if (!(counts[count] < 0 || (round == 0 && counts[count] > 0 && runs_out(count)))) continue;
      if (std::ranges::count(net_.chains, count % net_.counts(), &Chain::count) > 0) continue;
      take_back(count);
      any = again = true;
    }
  }
  for (double& value : counts) value = std::max(value, 0.0);
  field_.reactions().add_up_chains(counts);
  return any;
}

void Ode::accept(bool crossed) {
  const bool projected = sliding_.project(next_);
  const bool cleared = clear_remnants();
  if ((projected || cleared) && !sliding_.evaluate(next_.time, next_.values, next_.slopes))
    fail(next_.time);
  for (std::size_t channel = 0; channel < net_.channels(); ++channel)
    state_.firings[channel] +=
        next_.values[field_.counts() + channel] - now_.values[field_.counts() + channel];
  if (crossed || cleared) stepper_.break_off();
  timeless_steps_ = next_.time > now_.time ? 0 : timeless_steps_ + 1;
  tolerance_.follow(next_, &now_);
  std::swap(now_, next_);
  const std::span<const double> counts(now_.values.data(), field_.counts());
  field_.reactions().commit(counts, now_.time);
  // A When may stop the run, or change it, just before the rates lose their meaning.
  if (state_.alarms.empty()) {
    settle(false);
  } else {
    pending_ = Pending::Step;
  }
}

/// Ends the step at a share of its length, by interpolation. False if that is not exact enough.
bool Ode::cut_short(double share, bool anyhow) {
  // The cubic's error is in proportion to s^2 (1 - s)^2, so it follows from the error in its slope,
  // except near the middle, where that vanishes.
  if (std::abs(share - 0.5) < 0.2 && !anyhow) return false;
  interpolate(now_, next_, share, 0, field_.size(), between_);
  errors_ = between_.slopes;
  if (!sliding_.evaluate(between_.time, between_.values, between_.slopes)) return false;
  const double reach =
      (next_.time - now_.time) * share * (1 - share) / (2 * std::abs(1 - 2 * share));
  for (std::size_t index = 0; index < errors_.size(); ++index)
    errors_[index] = (errors_[index] - between_.slopes[index]) * reach;
  if (!anyhow && tolerance_.excess(now_, between_, errors_) > 0.1) return false;
  std::swap(next_, between_);
  return true;
}

/// A jump in a rate cannot be placed more exactly than the clock ticks, so a step that short is
/// taken whatever its error. But not into an explosion.
bool Ode::may_force() const {
  double largest = 1;
  double change = 0;
  for (std::size_t count = 0; count < field_.counts(); ++count) {
    largest = std::max(largest, now_.values[count]);
    change = std::max(change, std::abs(next_.values[count] - now_.values[count]));
  }
  return forced_steps_ <= most_forced_steps && change <= 1e-4 * largest;
}

/// A boundary may be left and met again within one tick of the clock, as when a drain rises from
/// zero beside a trace of inflow. The shortest step then goes past it.
bool Ode::stuck() const { return timeless_steps_ >= most_timeless_steps; }

double Ode::first_try(double until) {
  double length = stepper_.length();
  // Crossings often come in runs, one patch after another. Aim a little past the next.
  if (at_crossing_) length = std::min(length, 1.2 * crossings_.soonest());
  if (stuck()) length = 0;
  const double end = now_.time + std::max(length, shortest_step(now_.time));
  return resolved_until(state_, now_.time, std::min(end, until));
}

/// Cuts a sound step short at its first crossing. Returns the time to try a new step to, if that is
/// needed to place the crossing.
std::optional<double> Ode::end_at_crossing(bool last_try) {
  for (int cuts = 0;; ++cuts) {
    const auto [share, crossed] = crossings_.find(now_, next_, !stepper_.implicit());
    at_crossing_ = at_crossing_ || crossed;
    const double aim = now_.time + (next_.time - now_.time) * share * (crossed ? 1 + overshoot : 1);
    const bool anyhow =
        last_try || aim <= now_.time + shortest_step(now_.time) || aim >= next_.time;
    if (share > 1 - 1e-12 || stuck() || (anyhow && !crossed) || cuts == most_aims) {
      if (crossings_.used_slots()) sliding_.evaluate(next_.time, next_.values, next_.slopes);
      return {};
    }
    // The shorter step is searched again, since a corner can hide another crossing.
    if (crossed && cut_short(share, anyhow)) continue;
    if (anyhow) fail(next_.time);
    return aim;
  }
}

/// The time to try next, after a step with too large an error.
double Ode::after_rejection(double excess, int& aims) {
  const double length = next_.time - now_.time;
  if (aims == 0 && excess < 1e9) {  // the error may come only from going past a boundary
    const auto [share, crossed] = crossings_.find(now_, next_, !stepper_.implicit());
    if (crossed && share > 0.02 && share < 0.9) {
      ++aims;
      return now_.time + length * share * (1 + overshoot);
    }
  }
  stepper_.adapt(length, excess);
  return now_.time + stepper_.length();
}

void Ode::step(double until) {
  const double earliest = std::min(now_.time + shortest_step(now_.time), until);
  std::optional end = first_try(until);
  int aims = 0;
  for (bool first = true; end; first = false) {
    if (!first) sides_.restore_weights();
    state_.pulse();
    at_crossing_ = false;
    next_.time = std::max(*end, earliest);
    const double excess = stepper_.attempt(now_, next_);
    if (excess > 1 && next_.time > earliest) {
      end = after_rejection(excess, aims);
      continue;
    }
    if (excess > 1 && tolerance_.coarsen()) continue;
    forced_steps_ = excess > 1 ? forced_steps_ + 1 : 0;
    if (excess > 1 && !(std::isfinite(excess) && may_force())) fail(until);
    stepper_.adapt(next_.time - now_.time, std::min(excess, 1.0));
    end = end_at_crossing(++aims > most_aims);
  }
  if (!at_crossing_) stepper_.watch_for_stiffness(now_, next_, until - next_.time);
  accept(at_crossing_);
  at_crossing_ = at_crossing_ || aims > 1;
}

Outcome Ode::advance(double until, Budget& budget) {
  while (state_.alarms.empty()) {
    if (state_.time >= until) return Outcome::Reached;
    if (budget <= 0) return Outcome::Busy;
    if (pending_ != Pending::Nothing) settle(pending_ == Pending::Restart);
    pending_ = Pending::Nothing;
    const auto size = static_cast<Budget>(field_.size());
    budget -= static_cast<Budget>(15 * field_.reactions().cost()) +
              (stepper_.implicit() ? size * size / 10 : 0);
    step(until);
    check_progress(until);
  }
  return Outcome::Alarm;
}

}  // namespace epijump
