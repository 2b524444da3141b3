#pragma once

#include <vector>

#include "engines/archive.hpp"
#include "engines/stepping/reactions.hpp"
#include "engines/stepping/thresholds.hpp"

namespace epijump {

/// Decides how long a leap may be (Cao, Gillespie and Petzold 2006, 2007).
///
/// The order factors, relaxation rates and stiff pairs come from the rates' derivatives, taken
/// numerically so that any rate law is served. They change slowly, so they are measured only every
/// few leaps.
class LeapLimits {
 public:
  LeapLimits(State& state, Reactions& reactions, double epsilon);

  struct Limits {
    double total_rate;
    double critical_rate;
    double explicit_leap;
    double implicit_leap;  // 0 unless the net is stiff
    double settling;       // the time in which the fast pairs forget their past
    double forcing_end;    // no leap may pass it
  };

  void start() {
    forcing_width_ = 1;
    forget();
  }
  void forget() { leaps_left_ = 0; }

  /// Also marks the critical reactions.
  Limits assess(const std::vector<double>& counts, const std::vector<double>& rates);
  [[nodiscard]] bool critical(std::size_t reaction) const { return critical_[reaction] != 0; }

  void save(Writer& writer) const;
  void load(Reader& reader);

 private:
  struct Pair {
    std::size_t forward;
    std::size_t backward;
  };

  void find_pairs();
  void mark_critical(const std::vector<double>& counts);
  [[nodiscard]] bool balanced(const Pair& pair, const std::vector<double>& rates) const;
  void measure(const std::vector<double>& counts, const std::vector<double>& rates);
  void measure_forcing();
  double longest(const std::vector<double>& counts, const std::vector<double>& rates,
                 bool slow_only);

  State& state_;
  const Net& net_;
  Reactions& reactions_;
  Thresholds thresholds_;
  double epsilon_;
  double largest_change_ = 1;
  std::vector<Pair> pairs_;                    // reactions that undo each other
  std::vector<char> read_;                     // by count: some rate depends on it
  std::vector<std::vector<Change>> touching_;  // by count; each slot is a reaction
  std::vector<char> critical_;

  std::vector<double> order_;  // by count
  std::vector<double> fast_;   // by reaction: 1 if in a fast pair near its equilibrium
  double relaxation_ = 0;
  double slow_relaxation_ = 0;
  double forcing_width_ = 1;
  double forcing_end_ = 0;
  double leaps_left_ = 0;

  struct Sensitivity {
    std::size_t reaction;
    std::size_t count;
    double slope;
    double elasticity;
  };
  std::vector<Sensitivity> sensitivities_;  // scratch, like all below
  std::vector<double> drift_;
  std::vector<double> spread_;
  std::vector<double> nudged_;
  std::vector<double> nudged_rates_;
  std::vector<double> summed_;
  std::vector<double> highest_;
};

}  // namespace epijump
