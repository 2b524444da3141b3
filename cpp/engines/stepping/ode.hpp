#pragma once

#include <gsl/gsl_odeiv2.h>

#include <memory>

#include "engines/engine.hpp"
#include "engines/stepping/reactions.hpp"

namespace epijump {

/// The net's mean-field equations, solved by GSL: Prince-Dormand 8(9), or backward differences once
/// the problem proves stiff. The unknowns are the counts, then the firings of every channel.
class Ode final : public Engine {
 public:
  Ode(State& state, double relative_tolerance, double absolute_tolerance);

  void start() override;
  void restart() override;
  Outcome advance(double until, Budget& budget) override;
  void load(Reader& /*reader*/) override { start(); }

 private:
  using Driver = std::unique_ptr<gsl_odeiv2_driver, void (*)(gsl_odeiv2_driver*)>;

  static int derivative(double time, const double* y, double* slope, void* self);
  static int jacobian(double time, const double* y, double* by_y, double* by_time, void* self);

  void use(const gsl_odeiv2_step_type* stepper);
  bool lower_floors();
  void step(double until);
  void locate_alarm();
  void check_rates();
  bool proves_stiff(double until);
  [[nodiscard]] std::span<const double> counts(const std::vector<double>& y) const {
    return {y.data(), reactions_.dimension()};
  }

  Reactions reactions_;
  double relative_tolerance_;
  double absolute_tolerance_;
  std::vector<double> rates_;
  std::vector<double> y_;
  std::vector<double> previous_;  // y_ before the last step
  std::vector<double> shifted_;   // scratch, like the next two
  std::vector<double> slope_;
  std::vector<double> shifted_slope_;
  gsl_odeiv2_system system_;
  std::vector<bool> runs_out_;  // by compartment
  std::vector<double> floors_;  // the absolute tolerance of each unknown
  Driver driver_{nullptr, gsl_odeiv2_driver_free};
  bool implicit_ = false;
  double time_ = 0;
  double previous_time_ = 0;
  double step_ = 0;
  std::size_t steps_taken_ = 0;
  double recent_change_ = 0;
};

}  // namespace epijump
