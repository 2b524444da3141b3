#pragma once

#include <span>
#include <vector>

#include "engines/rates/reactions.hpp"
#include "engines/tau/fast_noise.hpp"
#include "engines/tau/forcing.hpp"
#include "engines/tau/look_ahead.hpp"
#include "engines/tau/sensitivities.hpp"
#include "engines/tau/thresholds.hpp"
#include "state/archive.hpp"

namespace epijump {

/// Decides how long a leap may be (Cao, Gillespie and Petzold 2006, 2007).
///
/// The sensitivities and the forcing change slowly, so they are measured only every few leaps, and
/// whenever something shows that they are out of date.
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

  /// Also marks the critical reactions. The rates must have just been evaluated at the state.
  Limits assess(const std::vector<double>& counts, const std::vector<double>& rates);
  [[nodiscard]] bool critical(std::size_t reaction) const { return critical_[reaction] != 0; }

  /// The last checks on a leap within the limits, once its length is known. An implicit one gives
  /// its own drift. The state then needs a commit.
  bool allows_explicit(const std::vector<double>& counts, const std::vector<double>& rates,
                       double length);
  bool allows_implicit(const std::vector<double>& counts, const std::vector<double>& rates,
                       std::span<const double> drift, double length);

  void save(Writer& writer) const;
  void load(Reader& reader);

 private:
  void mark_critical(const std::vector<double>& counts);
  void measure(const std::vector<double>& counts, const std::vector<double>& rates);
  [[nodiscard]] bool stiff() const;
  void add_up_flows(const std::vector<double>& rates, bool slow_only);
  [[nodiscard]] double leverage(const std::vector<double>& counts, std::size_t patch,
                                std::size_t count) const;
  double longest(const std::vector<double>& counts, const std::vector<double>& rates,
                 bool slow_only);

  State& state_;
  const Net& net_;
  Reactions& reactions_;
  Sensitivities sensitivities_;
  Forcing forcing_;
  Thresholds thresholds_;
  LookAhead look_ahead_;
  FastNoise fast_noise_;
  double epsilon_;
  double largest_change_ = 1;
  std::vector<std::vector<Change>> touching_;  // by count; each slot is a reaction

  double forcing_width_ = 1;
  double forcing_end_ = 0;
  double leaps_left_ = 0;  // 1: a measure is due; 0: the last one is forgotten

  std::vector<char> critical_;  // of the present leap, like all below
  bool curved_ = false;
  std::vector<double> leaping_rates_;
  std::vector<double> drift_;
  std::vector<double> spread_;  // variance per unit time
};

}  // namespace epijump
