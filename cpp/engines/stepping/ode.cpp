#include "engines/stepping/ode.hpp"

#include <gsl/gsl_errno.h>

#include <new>
#include <utility>

namespace epijump {
namespace {

constexpr double first_step = 1e-6;
constexpr double coarse_floor = 1e-12;
constexpr double nudge = 1.5e-8;                // the root of the machine epsilon
constexpr std::size_t largest_implicit = 1000;  // its Jacobian is dense

}  // namespace

Ode::Ode(State& state, double relative_tolerance, double absolute_tolerance)
    : Engine(state),
      reactions_(state, true),
      relative_tolerance_(relative_tolerance),
      absolute_tolerance_(absolute_tolerance),
      rates_(reactions_.size()),
      y_(reactions_.dimension() + net_.channels()),
      shifted_(y_.size()),
      slope_(y_.size()),
      shifted_slope_(y_.size()),
      system_{derivative, jacobian, y_.size(), this},
      runs_out_(net_.counts()) {
  for (const Transition& transition : net_.transitions) {
    for (const Change& change : transition.changes) {
      if (transition.fades && change.amount < 0) runs_out_[change.slot] = true;
    }
  }
}

int Ode::derivative(double time, const double* y, double* slope, void* self) {
  Ode& ode = *static_cast<Ode*>(self);
  Reactions& reactions = ode.reactions_;
  // A negative rate at a trial point is harmless; check_rates() looks at the accepted ones.
  const bool suspect = reactions.evaluate({y, reactions.dimension()}, time, ode.rates_).has_value();
  if (suspect &&
      !std::ranges::all_of(ode.rates_, [](double rate) { return std::isfinite(rate); })) {
    return GSL_FAILURE;
  }
  std::fill_n(slope, ode.y_.size(), 0);
  for (std::size_t index = 0; index < reactions.size(); ++index) {
    reactions.add(index, ode.rates_[index], {slope, reactions.dimension()});
    slope[reactions.dimension() + reactions.channel(index)] += ode.rates_[index];
  }
  return GSL_SUCCESS;
}

int Ode::jacobian(double time, const double* y, double* by_y, double* by_time, void* self) {
  Ode& ode = *static_cast<Ode*>(self);
  const std::size_t size = ode.y_.size();
  std::fill_n(by_y, size * size, 0);
  std::fill_n(by_time, size, 0);  // backward differences do not use it
  std::copy_n(y, size, ode.shifted_.begin());
  int status = derivative(time, y, ode.slope_.data(), self);
  for (std::size_t column = 0; column < ode.reactions_.dimension() && status == GSL_SUCCESS;
       ++column) {
    const double shift = nudge * std::max(std::abs(y[column]), 1e-3);
    ode.shifted_[column] = std::max(y[column], 0.0) + shift;
    status = derivative(time, ode.shifted_.data(), ode.shifted_slope_.data(), self);
    ode.shifted_[column] = y[column];
    for (std::size_t row = 0; row < size; ++row) {
      by_y[row * size + column] = (ode.shifted_slope_[row] - ode.slope_[row]) / shift;
    }
  }
  return status;
}

void Ode::use(const gsl_odeiv2_step_type* stepper) {
  driver_.reset(gsl_odeiv2_driver_alloc_scaled_new(&system_, stepper, first_step, 1,
                                                   relative_tolerance_, 1, 1, floors_.data()));
  if (!driver_) throw std::bad_alloc();
  implicit_ = stepper == gsl_odeiv2_step_msbdf;
}

/// The next wave of an epidemic grows from the trace that the last one left, so a count that decays
/// must keep its relative accuracy. But that cannot be had of one that is still rising from zero,
/// or that may run out in a finite time. True if a count now gets the fine floor.
bool Ode::lower_floors() {
  bool lowered = false;
  for (std::size_t index = 0; index < reactions_.dimension(); ++index) {
    const bool risen = y_[index] > (steps_taken_ > 0 ? floors_[index] : 0);
    if (!risen || floors_[index] == absolute_tolerance_ || runs_out_[index % net_.counts()])
      continue;
    floors_[index] = absolute_tolerance_;
    lowered = true;
  }
  return lowered;
}

void Ode::start() {
  step_ = first_step;
  steps_taken_ = 0;
  recent_change_ = 0;
  floors_.assign(y_.size(), std::max(absolute_tolerance_, coarse_floor));
  implicit_ = false;
  restart();
}

void Ode::restart() {
  std::ranges::fill(y_, 0);
  reactions_.read(y_);
  time_ = state_.time;
  for (std::size_t index = 0; index < reactions_.dimension(); ++index) {
    if (y_[index] == 0) floors_[index] = std::max(absolute_tolerance_, coarse_floor);
  }
  lower_floors();
  use(implicit_ ? gsl_odeiv2_step_msbdf : gsl_odeiv2_step_rk8pd);
  check_rates();
  reactions_.commit(counts(y_), time_);
}

void Ode::check_rates() {
  if (!reactions_.evaluate(counts(y_), time_, rates_)) return;
  // A rate such as r X (1 - X / K) dips below zero by the solver's own error.
  const double allowed =
      1e3 * relative_tolerance_ * *std::ranges::max_element(counts(y_)) + coarse_floor;
  for (std::size_t index = 0; index < rates_.size(); ++index) {
    if (std::isfinite(rates_[index]) && steps_taken_ > 0 && rates_[index] * step_ > -allowed)
      continue;
    if (math::is_rate(rates_[index])) continue;
    state_.time = time_;
    state_.fail_rate(reactions_[index].transition, reactions_[index].patch, rates_[index]);
  }
}

void Ode::step(double until) {
  step_ = std::max(step_, 1e-13 * std::abs(time_));
  const double before = time_;
  const int status = gsl_odeiv2_evolve_apply(driver_->e, driver_->c, driver_->s, &system_, &time_,
                                             until, &step_, y_.data());
  if (status == GSL_SUCCESS && time_ > before) return;
  state_.time = time_;
  reactions_.evaluate_checked(counts(y_), time_, rates_);
  // The fault may lie just ahead.
  reactions_.evaluate_checked(counts(y_), std::min(time_ + 1e-9 * std::abs(time_), until), rates_);
  const auto& fastest =
      reactions_[static_cast<std::size_t>(std::ranges::max_element(rates_) - rates_.begin())];
  state_.fail(
      "the ODE solver cannot advance, with " + state_.named(fastest.transition) + " the fastest",
      fastest.patch, "The model explodes, or a rate is about to become infinite or NaN.");
}

/// Bisects the last step for the first moment of the alarm, and leaves the state just after it.
void Ode::locate_alarm() {
  std::vector<double> early = previous_;
  std::vector<double> late = y_;
  double low = previous_time_;
  double high = time_;
  const double usual_step = step_;
  const double precision = 1e-14 * (high - low);
  while (high - low > precision) {
    const double middle = (low + high) / 2;
    if (!(low < middle && middle < high)) break;
    y_ = early;
    time_ = low;
    step_ = middle - low;
    gsl_odeiv2_driver_reset(driver_.get());
    while (time_ < middle) step(middle);
    reactions_.commit(counts(y_), time_);
    (state_.alarms.empty() ? early : late) = y_;
    (state_.alarms.empty() ? low : high) = middle;
  }
  y_ = std::move(late);
  time_ = high;
  step_ = usual_step;
  gsl_odeiv2_driver_reset(driver_.get());
  reactions_.commit(counts(y_), time_);
}

/// Whether many explicit steps have changed the counts so little that it must be stability, not
/// accuracy, that keeps them short. Called after each step.
bool Ode::proves_stiff(double until) {
  constexpr std::size_t steps_watched = 64;
  const double small = 1e-6 * *std::ranges::max_element(counts(y_));
  double change = 0;
  for (std::size_t index = 0; index < reactions_.dimension(); ++index) {
    const double floor =
        floors_[index] < coarse_floor ? 1e6 * floors_[index] : small + floors_[index];
    change =
        std::max(change, std::abs(y_[index] - previous_[index]) / (std::abs(y_[index]) + floor));
  }
  recent_change_ += change;
  if (steps_taken_ % steps_watched != 0) return false;
  const auto size = static_cast<double>(y_.size());
  const bool worthwhile =
      y_.size() <= largest_implicit && until - time_ > step_ * (10 + size * size / 200);
  return std::exchange(recent_change_, 0) < 0.1 && worthwhile;
}

Outcome Ode::advance(double until, Budget& budget) {
  const std::size_t size = reactions_.dimension();
  while (state_.alarms.empty()) {
    if (time_ >= until) return Outcome::Reached;
    if (budget <= 0) return Outcome::Busy;
    budget -= static_cast<Budget>(15 * reactions_.cost()) +
              static_cast<Budget>(implicit_ ? y_.size() * y_.size() / 10 : 0);
    ++steps_taken_;
    previous_ = y_;
    previous_time_ = time_;
    step(until);
    check_rates();
    reactions_.commit(counts(y_), time_);
    if (!state_.alarms.empty()) locate_alarm();
    for (std::size_t channel = 0; channel < net_.channels(); ++channel) {
      state_.firings[channel] += y_[size + channel] - previous_[size + channel];
    }
    const bool stiff = implicit_ || proves_stiff(until);
    if (lower_floors() || stiff != implicit_)
      use(stiff ? gsl_odeiv2_step_msbdf : gsl_odeiv2_step_rk8pd);
  }
  return Outcome::Alarm;
}

}  // namespace epijump
