#pragma once

#include <gsl/gsl_odeiv2.h>

#include <array>
#include <exception>
#include <memory>

#include "engines/ode/sliding.hpp"
#include "engines/ode/tolerance.hpp"

namespace epijump {

/// Takes trial steps with GSL's methods, and chooses their length: Prince-Dormand 8(9), cheaper
/// pairs for steps that are cut far short, or backward differences once the problem proves stiff.
class Stepper {
 public:
  Stepper(VectorField& field, Sliding& sliding, Tolerance& tolerance);
  Stepper(const Stepper&) = delete;
  Stepper(Stepper&&) = delete;
  Stepper& operator=(const Stepper&) = delete;
  Stepper& operator=(Stepper&&) = delete;
  ~Stepper() = default;

  void start();
  /// The next step does not go on smoothly from the last.
  void break_off();

  /// The length that the error would allow.
  [[nodiscard]] double length() const { return length_; }
  [[nodiscard]] bool implicit() const { return implicit_; }

  /// Steps to `end.time`, and evaluates that point last. Returns the error over the tolerance,
  /// which is infinite if the step has no meaning.
  double attempt(const Point& start, Point& end);
  /// Fits the length to the last attempt.
  void adapt(double tried, double excess);
  /// Call it after each step, with the time that is left to go.
  void watch_for_stiffness(const Point& start, const Point& end, double remaining);

 private:
  using Method = std::unique_ptr<gsl_odeiv2_step, void (*)(gsl_odeiv2_step*)>;
  enum Choice : std::uint8_t { ThirdOrder, FifthOrder, EighthOrder, Backward };

  static int derivative(double time, const double* values, double* slopes, void* self);
  static int jacobian(double time, const double* values, double* by_value, double* by_time,
                      void* self);
  static int error_level(void* self, double value, double slope, double length, std::size_t index,
                         double* level);

  gsl_odeiv2_step* method(Choice choice);
  double attempt_with(Choice choice, const Point& start, Point& end);

  VectorField& field_;
  Sliding& sliding_;
  Tolerance& tolerance_;
  gsl_odeiv2_system system_;
  // Backward differences ask the driver's control for the tolerance, and use nothing else of it.
  gsl_odeiv2_control_type control_type_{};
  gsl_odeiv2_control control_{};
  gsl_odeiv2_driver driver_{};
  std::vector<Method> methods_;
  std::exception_ptr interruption_;  // it must not pass through GSL
  Choice last_choice_ = EighthOrder;
  bool implicit_ = false;
  double length_ = 0;
  std::size_t steps_watched_ = 0;
  double recent_change_ = 0;
  std::vector<double> errors_;
};

}  // namespace epijump
