#include "engines/ode/field.hpp"

namespace epijump {

VectorField::VectorField(State& state)
    : state_(state),
      net_(state.net),
      reactions_(state, true),
      rates_(reactions_.size()),
      turnover_(reactions_.dimension()) {}

/// A negative rate at a trial point is harmless; the engine looks at the accepted ones.
bool VectorField::finite_rates(double time, std::span<const double> values) {
  return !reactions_.evaluate(values.first(counts()), time, rates_) ||
         std::ranges::all_of(rates_, [](double rate) { return std::isfinite(rate); });
}

/// A trial step carries one side's formula across a boundary, where it may have no meaning, as in
/// "sqrt(X - 5) if X > 5 else 0". There the comparisons are read as they are written.
bool VectorField::evaluate_literally(double time, std::span<const double> values) {
  std::vector<std::pair<double*, double>> held;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    survey(patch);
    double* slots = state_.patch(patch);
    for (const Boundary& boundary : net_.boundaries) {
      if (boundary.role == Boundary::Role::Watch) continue;
      held.emplace_back(slots + boundary.weight, slots[boundary.weight]);
      slots[boundary.weight] = slots[boundary.gap] > 0 ? 1 : 0;
    }
  }
  const bool finite = !held.empty() && finite_rates(time, values);
  for (const auto& [weight, value] : held) *weight = value;
  return finite;
}

void VectorField::hold_corner(const Ties& ties, std::uint64_t above) {
  for (const Slot slot : ties.weights()) {
    double* weight = state_.patch(ties.patch()) + slot;
    held_.emplace_back(weight, *weight);
    *weight = static_cast<double>(above & 1U);
    above >>= 1U;
  }
}

/// Averages the rates over the corners of some patches' ties, all tried at once.
void VectorField::mix_corners(double time, std::span<const double> values, std::size_t first,
                              std::size_t last) {
  std::size_t most = 0;
  for (std::size_t group = first; group < last; ++group)
    most = std::max(most, corners_[group].size());
  for (std::size_t corner = 0; corner < most; ++corner) {
    held_.clear();
    for (std::size_t group = first; group < last; ++group) {
      if (corner < corners_[group].size()) hold_corner(ties_[group], corners_[group][corner].above);
    }
    reactions_.evaluate(values.first(counts()), time, corner_rates_);
    for (const auto& [weight, value] : held_) *weight = value;
    for (std::size_t group = first; group < last; ++group) {
      if (corner >= corners_[group].size()) continue;
      const std::size_t patch = ties_[group].patch();
      const auto [begin, end] =
          apart() ? std::pair(reactions_.first_of(patch), reactions_.first_of(patch + 1))
                  : std::pair(std::size_t{0}, rates_.size());
      for (std::size_t index = begin; index < end; ++index) {
        if (corner == 0) rates_[index] -= untied_rates_[index];
        const double rate = corner_rates_[index];
        rates_[index] +=
            corners_[group][corner].share * (std::isfinite(rate) ? rate : untied_rates_[index]);
      }
    }
  }
}

/// The formulas take the weights as independent, which tied ones are not.
void VectorField::respect_ties(double time, std::span<const double> values) {
  untied_rates_ = rates_;
  corner_rates_.resize(rates_.size());
  corners_.resize(ties_.size());
  for (std::size_t group = 0; group < ties_.size(); ++group) {
    const std::size_t patch = ties_[group].patch();
    if (ties_[group].list_corners(state_.patch(patch), corners_[group])) continue;
    state_.time = time;
    state_.fail("the ODE rests on too many guards that depend on each other", patch,
                "It can hold only about ten counts level with each other. Share the flow by a "
                "smooth formula, or use method=\"exact\".");
  }
  const std::size_t together = apart() ? ties_.size() : 1;
  for (std::size_t first = 0; first < ties_.size(); first += together)
    mix_corners(time, values, first, first + together);
}

bool VectorField::evaluate(double time, std::span<const double> values, std::span<double> slopes) {
  turnover_known_ = false;
  if (!finite_rates(time, values) && !evaluate_literally(time, values)) return false;
  if (!ties_.empty()) respect_ties(time, values);
  std::ranges::fill(slopes, 0);
  for (std::size_t index = 0; index < rates_.size(); ++index) {
    reactions_.add(index, rates_[index], slopes);
    slopes[counts() + reactions_.channel(index)] += rates_[index];
  }
  return true;
}

const std::vector<double>& VectorField::turnover() {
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
double VectorField::sum_over_slopes(const Boundary& boundary, std::size_t patch,
                                    std::span<const double> flows, TotalFlows& totals,
                                    Term term) const {
  if (boundary.summed &&
      (totals.flows != flows.data() || totals.placing != reactions_.placings())) {
    totals.flows = flows.data();
    totals.placing = reactions_.placings();
    state_.totals.add_up_flows(
        state_.slots.data(), flows,
        [&](double slope, double flow, double /*terms*/) { return term(slope * flow); },
        totals.sums);
  }
  double sum = 0;
  for (const auto [variable, value] : boundary.slopes) {
    const double flow =
        variable == net_.time() ? 1 : state_.totals.flow_of(variable, patch, flows, totals.sums);
    const double product = state_.patch(patch)[value] * flow;
    if (std::isfinite(product)) sum += term(product);
  }
  return sum;
}

double VectorField::speed(const Boundary& boundary, std::size_t patch,
                          std::span<const double> slopes) const {
  return sum_over_slopes(boundary, patch, slopes, net_flows_, [](double term) { return term; });
}

double VectorField::gross_speed(const Boundary& boundary, std::size_t patch) {
  return sum_over_slopes(boundary, patch, turnover(), gross_flows_,
                         [](double term) { return std::abs(term); });
}

}  // namespace epijump
