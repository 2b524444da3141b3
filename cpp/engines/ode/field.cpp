#include "engines/ode/field.hpp"

#include <numeric>

namespace epijump {

Field::Field(State& state)
    : state_(state),
      net_(state.net),
      reactions_(state, true),
      rates_(reactions_.size()),
      turnover_(reactions_.dimension()) {}

/// A negative rate at a trial point is harmless; the engine looks at the accepted ones.
bool Field::finite_rates(double time, std::span<const double> values) {
  return !reactions_.evaluate(values.first(counts()), time, rates_) ||
         std::ranges::all_of(rates_, [](double rate) { return std::isfinite(rate); });
}

/// A trial step carries one side's formula across a boundary, where it may have no meaning, as in
/// "sqrt(X - 5) if X > 5 else 0". There the comparisons are read as they are written.
bool Field::evaluate_literally(double time, std::span<const double> values) {
  std::vector<std::pair<double*, double>> held;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    survey(patch);
    double* row = state_.patch(patch);
    for (const Boundary& boundary : net_.boundaries) {
      if (boundary.role == Boundary::Role::Watch) continue;
      held.emplace_back(row + boundary.weight, row[boundary.weight]);
      row[boundary.weight] = row[boundary.gap] > 0 ? 1 : 0;
    }
  }
  const bool finite = !held.empty() && finite_rates(time, values);
  for (const auto& [weight, value] : held) *weight = value;
  return finite;
}

bool Field::evaluate(double time, std::span<const double> values, std::span<double> slopes) {
  turnover_known_ = false;
  if (!finite_rates(time, values) && !evaluate_literally(time, values)) return false;
  std::ranges::fill(slopes, 0);
  for (std::size_t index = 0; index < rates_.size(); ++index) {
    reactions_.add(index, rates_[index], slopes);
    slopes[counts() + reactions_.channel(index)] += rates_[index];
  }
  return true;
}

const std::vector<double>& Field::turnover() {
  if (turnover_known_) return turnover_;
  std::ranges::fill(turnover_, 0);
  for (std::size_t index = 0; index < rates_.size(); ++index) {
    for (const Change& change : reactions_.changes(index))
      turnover_[change.slot] += std::abs(change.amount * rates_[index]);
  }
  turnover_known_ = true;
  return turnover_;
}

template <class Term>
double Field::sum_over_slopes(const Boundary& boundary, std::size_t patch,
                              std::span<const double> flows, Term term) const {
  const auto own = flows.subspan(patch * net_.counts(), net_.counts());
  double sum = 0;
  for (const auto [variable, value] : boundary.slopes) {
    double flow = 1;  // of time
    if (variable < net_.counts()) flow = own[variable];
    if (variable == net_.total()) flow = std::accumulate(own.begin(), own.end(), 0.0);
    const double product = state_.patch(patch)[value] * flow;
    if (std::isfinite(product)) sum += term(product);
  }
  return sum;
}

double Field::speed(const Boundary& boundary, std::size_t patch,
                    std::span<const double> slopes) const {
  return sum_over_slopes(boundary, patch, slopes, [](double term) { return term; });
}

double Field::gross_speed(const Boundary& boundary, std::size_t patch) {
  return sum_over_slopes(boundary, patch, turnover(), [](double term) { return std::abs(term); });
}

}  // namespace epijump
