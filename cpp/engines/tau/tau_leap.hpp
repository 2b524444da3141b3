#pragma once

#include <memory>

#include "engines/rates/reactions.hpp"
#include "engines/tau/implicit_leap.hpp"
#include "engines/tau/leap_limits.hpp"
#include "state/engine.hpp"

namespace epijump {

/// Adaptive tau-leaping. Critical reactions fire one at a time, and where a leap would not pay an
/// exact engine takes a run of steps.
///
/// A leap has two halves, the second at extrapolated rates (the weak trapezoidal rule of Anderson
/// and Mattingly 2011; Hu, Li and Min 2011). That makes the error in means and variances second
/// order. Freezing the rates for a whole leap would feed the cycles of an endemic infection.
class TauLeap final : public Engine {
 public:
  TauLeap(State& state, double epsilon, std::unique_ptr<Engine> exact);

  void start() override;
  void restart() override;
  void renew_streams() override;
  Outcome advance(double until, Budget& budget) override;
  void save(Writer& writer) const override;
  void load(Reader& reader) override;

 private:
  void step(double until);
  void take_exact_steps();
  [[nodiscard]] bool pays(const LeapLimits::Limits& limits, double length) const;
  std::optional<double> implicit_end(const LeapLimits::Limits& limits, double until);
  void leap(double end, bool implicit, double critical_rate);
  bool try_explicit(double length);
  bool try_implicit(double length);
  bool try_critical(double time, double ceiling);
  bool apply_extents();

  Reactions reactions_;
  LeapLimits limits_;
  ImplicitLeap implicit_;
  std::unique_ptr<Engine> exact_;
  double headroom_;  // how many times its starting value a rate may reach within a leap
  double paying_events_;
  Budget exact_steps_left_ = 0;
  // The last leap ended in a critical firing, with trial_rates_ from just before. That is never at
  // an output time, so it is not saved.
  bool fired_critical_ = false;
  std::vector<double> counts_;
  std::vector<double> rates_;
  std::vector<double> trial_;
  std::vector<double> trial_rates_;
  std::vector<double> extents_;
};

}  // namespace epijump
