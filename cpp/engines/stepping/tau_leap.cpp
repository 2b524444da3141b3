#include "engines/stepping/tau_leap.hpp"

#include <gsl/gsl_errno.h>
#include <gsl/gsl_linalg.h>

#include "random/variates.hpp"

namespace epijump {

TauLeap::TauLeap(State& state, double epsilon, std::unique_ptr<Engine> exact)
    : Engine(state),
      reactions_(state, false),
      limits_(state, reactions_, epsilon),
      exact_(std::move(exact)),
      counts_(reactions_.dimension()),
      rates_(reactions_.size()),
      trial_rates_(reactions_.size()),
      extents_(reactions_.size()) {}

void TauLeap::start() {
  exact_steps_left_ = 0;
  limits_.start();
}

void TauLeap::restart() {
  limits_.forget();
  if (exact_steps_left_ > 0) exact_->restart();
}

/// Sets the trial counts from the extents. False if one is negative.
bool TauLeap::apply_extents() {
  trial_ = counts_;
  for (std::size_t index = 0; index < extents_.size(); ++index)
    reactions_.add(index, extents_[index], trial_);
  return std::ranges::all_of(trial_, [](double count) { return count >= 0; });
}

bool TauLeap::try_explicit(double length) {
  const double half = length / 2;
  for (std::size_t index = 0; index < extents_.size(); ++index) {
    extents_[index] = limits_.critical(index) ? 0 : poisson(state_.random, rates_[index] * half);
  }
  if (!apply_extents() || reactions_.evaluate(trial_, state_.time + half, trial_rates_))
    return false;
  for (std::size_t index = 0; index < extents_.size(); ++index) {
    if (limits_.critical(index)) continue;
    extents_[index] += poisson(state_.random, (2 * trial_rates_[index] - rates_[index]) * half);
  }
  return apply_extents();
}

/// The trapezoidal leap of Cao and Petzold (2005), with the rates linearised: one linear solve.
bool TauLeap::try_implicit(double length) {
  const std::size_t size = counts_.size();
  const double middle = state_.time + length / 2;
  std::vector<double> rates(rates_.size());
  if (reactions_.evaluate(counts_, middle, rates)) return false;
  std::vector<double> slopes(rates.size() * size);  // [reaction][count], times half the length
  std::vector<double> matrix(size * size);
  trial_ = counts_;
  for (std::size_t count = 0; count < size; ++count) {
    const double nudge = 1e-6 * (counts_[count] + 1);
    trial_[count] += nudge;
    if (reactions_.evaluate(trial_, middle, trial_rates_)) return false;
    trial_[count] = counts_[count];
    matrix[count * size + count] += 1;
    for (std::size_t index = 0; index < rates.size(); ++index) {
      if (limits_.critical(index)) continue;
      const double slope = slopes[index * size + count] =
          (trial_rates_[index] - rates[index]) / nudge * length / 2;
      for (const Change& change : reactions_.changes(index))
        matrix[change.slot * size + count] -= change.amount * slope;
    }
  }

  std::vector<double> shift(size);
  for (std::size_t index = 0; index < rates.size(); ++index) {
    extents_[index] = limits_.critical(index) ? 0 : poisson(state_.random, rates[index] * length);
    reactions_.add(index, extents_[index], shift);
  }
  gsl_matrix_view system = gsl_matrix_view_array(matrix.data(), size, size);
  gsl_vector_view solution = gsl_vector_view_array(shift.data(), size);
  std::vector<std::size_t> rows(size);
  gsl_permutation order{size, rows.data()};
  int sign = 0;
  if (gsl_linalg_LU_decomp(&system.matrix, &order, &sign) != GSL_SUCCESS ||
      gsl_linalg_LU_svx(&system.matrix, &order, &solution.vector) != GSL_SUCCESS) {
    return false;
  }
  for (std::size_t index = 0; index < rates.size(); ++index) {
    double extent = extents_[index];
    for (std::size_t count = 0; count < size; ++count)
      extent += slopes[index * size + count] * shift[count];
    // Rounding at random keeps the mean of a correction smaller than one firing.
    extents_[index] = std::max(std::floor(extent + state_.random.uniform()), 0.0);
  }
  return apply_extents();
}

void TauLeap::fire_critical(double critical_rate) {
  double target = state_.random.uniform() * critical_rate;
  for (std::size_t index = 0; index < rates_.size(); ++index) {
    if (!limits_.critical(index)) continue;
    target -= rates_[index];
    if (target >= 0) continue;
    extents_[index] = 1;
    return;
  }
}

void TauLeap::leap(double end, bool implicit, double critical_rate) {
  const double now = state_.time;
  for (;; end = now + (end - now) / 2) {
    if (!(end > now)) {  // no leap works: exact steps go on, or say what is wrong
      reactions_.commit(counts_, now);
      exact_steps_left_ = 100;
      exact_->start();
      return;
    }
    const double next_critical =
        critical_rate > 0 ? now + state_.random.exponential() / critical_rate : math::infinity;
    const double stop = std::min(end, next_critical);
    if (!(implicit ? try_implicit(stop - now) : try_explicit(stop - now))) continue;
    if (next_critical <= end) {
      fire_critical(critical_rate);
      if (!apply_extents()) continue;
    }
    for (std::size_t index = 0; index < extents_.size(); ++index)
      state_.firings[reactions_.channel(index)] += extents_[index];
    reactions_.commit(trial_, stop);
    return;
  }
}

void TauLeap::step(double until) {
  const double now = state_.time;
  reactions_.read(counts_);
  reactions_.evaluate_state(now, rates_);
  const LeapLimits::Limits limits = limits_.assess(counts_, rates_);
  const double events =
      limits.total_rate *
      std::min(std::max(limits.explicit_leap, limits.implicit_leap), 1 / limits.critical_rate);
  if (!(events >= std::max(10.0, 4 * reactions_.cost()))) {
    limits_.forget();
    exact_steps_left_ = static_cast<Budget>(100 + 20 * (net_.counts() + 4) * reactions_.cost());
    exact_->start();
    return;
  }
  const double end = std::min(until, limits.forcing_end);
  // Implicit leaps distort the fast pairs' noise, so explicit ones cover the last stretch.
  const double implicit_end = std::min({now + limits.implicit_leap, until - limits.settling, end});
  if (implicit_end > now + 2 * limits.explicit_leap) {
    leap(implicit_end, true, limits.critical_rate);
  } else {
    leap(std::min(now + limits.explicit_leap, end), false, limits.critical_rate);
  }
}

Outcome TauLeap::advance(double until, Budget& budget) {
  while (state_.alarms.empty()) {
    if (state_.time >= until) return Outcome::Reached;
    if (budget <= 0) return Outcome::Busy;
    if (exact_steps_left_ <= 0) {
      step(until);
      budget -= static_cast<Budget>(8 * reactions_.cost());
      continue;
    }
    const Budget allowed = std::min(budget, exact_steps_left_);
    Budget left = allowed;
    exact_->advance(until, left);
    budget -= allowed - left;
    exact_steps_left_ = std::max<Budget>(exact_steps_left_ - (allowed - left), 0);
  }
  return Outcome::Alarm;
}

void TauLeap::save(Writer& writer) const {
  limits_.save(writer);
  writer.word(static_cast<std::uint64_t>(exact_steps_left_));
  if (exact_steps_left_ > 0) exact_->save(writer);
}

void TauLeap::load(Reader& reader) {
  limits_.load(reader);
  exact_steps_left_ = static_cast<Budget>(reader.below(std::size_t{1} << 50U));
  if (exact_steps_left_ > 0) exact_->load(reader);
}

}  // namespace epijump
