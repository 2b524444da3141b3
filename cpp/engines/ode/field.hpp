#pragma once

#include <span>
#include <vector>

#include "engines/ode/ties.hpp"
#include "engines/rates/reactions.hpp"

namespace epijump {

/// The unknowns at one time, and their derivatives: the counts, then the firings of every channel.
struct Point {
  double time = 0;
  std::vector<double> values;
  std::vector<double> slopes;
};

/// The right-hand side of the ODE, with the boundaries' weights as they stand in the state's slots.
/// Every slope is a sum of the transitions' effects, so a solver conserves whatever they conserve.
class VectorField {
 public:
  explicit VectorField(State& state);

  [[nodiscard]] std::size_t counts() const { return reactions_.dimension(); }
  [[nodiscard]] std::size_t size() const { return counts() + net_.channels(); }
  Reactions& reactions() { return reactions_; }
  [[nodiscard]] const std::vector<double>& rates() const { return rates_; }

  void set_ties(std::vector<Ties> ties) { ties_ = std::move(ties); }

  /// False if a rate is not finite. The members below describe the latest evaluation.
  bool evaluate(double time, std::span<const double> values, std::span<double> slopes);

  /// All the flow into and out of each count, which says how exactly its slope is known.
  const std::vector<double>& turnover();

  /// Computes a patch's gaps, with their bands and derivatives.
  void survey(std::size_t patch) { execute(net_.boundary_program, state_.patch(patch)); }
  /// How fast a surveyed gap changes.
  [[nodiscard]] double speed(const Boundary& boundary, std::size_t patch,
                             std::span<const double> slopes) const;
  /// The size of the terms of that speed.
  double gross_speed(const Boundary& boundary, std::size_t patch);

 private:
  /// How fast the totals change, kept because every patch may ask.
  struct TotalFlows {
    const double* flows = nullptr;
    std::size_t placing = 0;
    std::vector<double> sums;
  };

  /// Through an infection or a total, one patch's guards can act on the rates of all.
  [[nodiscard]] bool apart() const { return net_.infections.empty() && !net_.watches_totals; }
  bool finite_rates(double time, std::span<const double> values);
  bool evaluate_literally(double time, std::span<const double> values);
  void hold_corner(const Ties& ties, std::uint64_t above);
  void mix_corners(double time, std::span<const double> values, std::size_t first,
                   std::size_t last);
  void respect_ties(double time, std::span<const double> values);
  template <class Term>
  double sum_over_slopes(const Boundary& boundary, std::size_t patch, std::span<const double> flows,
                         TotalFlows& totals, Term term) const;

  State& state_;
  const Net& net_;
  Reactions reactions_;
  std::vector<double> rates_;
  std::vector<double> turnover_;
  bool turnover_known_ = false;
  mutable TotalFlows net_flows_;
  TotalFlows gross_flows_;
  std::vector<Ties> ties_;
  std::vector<std::vector<Ties::Corner>> corners_;  // scratch, like all below
  std::vector<double> untied_rates_;
  std::vector<double> corner_rates_;
  std::vector<std::pair<double*, double>> held_;
};

}  // namespace epijump
