#pragma once

#include <optional>

#include "engines/ode/crossings.hpp"
#include "engines/ode/stepper.hpp"
#include "state/engine.hpp"

namespace epijump {

/// The net's mean-field equations. They are smooth between boundaries: where a count runs out, a
/// comparison changes or a When fires. Each step ends at the first that it would cross.
class Ode final : public Engine {
 public:
  Ode(State& state, double relative_tolerance, double absolute_tolerance);

  void start() override;
  void restart() override;
  Outcome advance(double until, Budget& budget) override;
  void load(Reader& /*reader*/) override { start(); }

 private:
  /// What has happened since the sides were last decided.
  enum class Pending : std::uint8_t { Nothing, Step, Restart };

  void step(double until);
  [[nodiscard]] bool stuck() const;
  double first_try(double until);
  double after_rejection(double excess, int& aims);
  std::optional<double> end_at_crossing(bool last_try);
  bool cut_short(double share, bool anyhow);
  [[nodiscard]] bool may_force() const;
  void accept(bool crossed);
  bool clear_remnants();
  void take_back(std::size_t count);
  void settle(bool afresh);
  void check_rates();
  void check_progress(double until);
  [[noreturn]] void fail(double until);

  VectorField field_;
  Sliding sliding_;
  Sides sides_;
  Crossings crossings_;
  Tolerance tolerance_;
  Stepper stepper_;
  Point now_;
  Point next_;
  Point between_;
  std::vector<double> errors_;
  Pending pending_ = Pending::Restart;
  bool at_crossing_ = false;  // the last step was cut short for a boundary
  int forced_steps_ = 0;      // in a row
  int timeless_steps_ = 0;    // in a row: too short for the clock to show
  std::size_t steps_ = 0;
  double last_checked_ = 0;
};

}  // namespace epijump
