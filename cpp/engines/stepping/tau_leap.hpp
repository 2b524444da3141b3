#pragma once

#include <memory>

#include "engines/engine.hpp"
#include "engines/stepping/leap_limits.hpp"
#include "engines/stepping/reactions.hpp"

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
  Outcome advance(double until, Budget& budget) override;
  void save(Writer& writer) const override;
  void load(Reader& reader) override;

 private:
  void step(double until);
  void leap(double end, bool implicit, double critical_rate);
  bool try_explicit(double length);
  bool try_implicit(double length);
  bool apply_extents();
  void fire_critical(double critical_rate);

  Reactions reactions_;
  LeapLimits limits_;
  std::unique_ptr<Engine> exact_;
  Budget exact_steps_left_ = 0;
  std::vector<double> counts_;
  std::vector<double> rates_;
  std::vector<double> trial_;
  std::vector<double> trial_rates_;
  std::vector<double> extents_;
};

}  // namespace epijump
