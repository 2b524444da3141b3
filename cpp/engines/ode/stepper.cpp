#include "engines/ode/stepper.hpp"

#include <gsl/gsl_errno.h>

#include <new>
#include <utility>

namespace epijump {
namespace {

constexpr double first_length = 1e-6;
constexpr double nudge = 1.5e-8;                // the root of the machine epsilon
constexpr std::size_t largest_implicit = 1000;  // its Jacobian is dense

}  // namespace

Stepper::Stepper(VectorField& field, Sliding& sliding, Tolerance& tolerance)
    : field_(field),
      sliding_(sliding),
      tolerance_(tolerance),
      system_{derivative, jacobian, field.size(), this},
      errors_(field.size()) {
  control_type_.errlevel = error_level;
  control_ = {&control_type_, this};
  driver_.sys = &system_;
  driver_.c = &control_;
  for (int choice = 0; choice <= Backward; ++choice)
    methods_.emplace_back(nullptr, gsl_odeiv2_step_free);
}

int Stepper::derivative(double time, const double* values, double* slopes, void* self) {
  Stepper& stepper = *static_cast<Stepper*>(self);
  const std::size_t size = stepper.field_.size();
  if (stepper.interruption_) return GSL_EBADFUNC;
  try {
    return stepper.sliding_.evaluate(time, {values, size}, {slopes, size}) ? GSL_SUCCESS
                                                                           : GSL_EBADFUNC;
  } catch (...) {
    stepper.interruption_ = std::current_exception();
    return GSL_EBADFUNC;
  }
}

int Stepper::jacobian(double time, const double* values, double* by_value, double* by_time,
                      void* self) {
  const VectorField& field = static_cast<Stepper*>(self)->field_;
  const std::size_t size = field.size();
  std::fill_n(by_value, size * size, 0);
  std::fill_n(by_time, size, 0);  // backward differences do not use it
  std::vector<double> shifted(values, values + size);
  std::vector<double> slopes(size);
  std::vector<double> shifted_slopes(size);
  int status = derivative(time, values, slopes.data(), self);
  for (std::size_t column = 0; column < field.counts() && status == GSL_SUCCESS; ++column) {
    const double shift = nudge * std::max(std::abs(values[column]), 1e-3);
    shifted[column] = std::max(values[column], 0.0) + shift;
    status = derivative(time, shifted.data(), shifted_slopes.data(), self);
    shifted[column] = values[column];
    for (std::size_t row = 0; row < size; ++row)
      by_value[row * size + column] = (shifted_slopes[row] - slopes[row]) / shift;
  }
  return status;
}

int Stepper::error_level(void* self, double value, double slope, double length, std::size_t index,
                         double* level) {
  *level = static_cast<Stepper*>(self)->tolerance_.allowed(index, value, slope, length);
  return GSL_SUCCESS;
}

gsl_odeiv2_step* Stepper::method(Choice choice) {
  if (!methods_[choice]) {
    const std::array types{gsl_odeiv2_step_rk2, gsl_odeiv2_step_rkck, gsl_odeiv2_step_rk8pd,
                           gsl_odeiv2_step_msbdf};
    methods_[choice].reset(gsl_odeiv2_step_alloc(types[choice], field_.size()));
    if (!methods_[choice]) throw std::bad_alloc();
    gsl_odeiv2_step_set_driver(methods_[choice].get(), &driver_);
  }
  return methods_[choice].get();
}

void Stepper::start() {
  implicit_ = false;
  length_ = first_length;
  steps_watched_ = 0;
  recent_change_ = 0;
}

void Stepper::break_off() {
  if (implicit_) gsl_odeiv2_step_reset(method(Backward));
}

double Stepper::attempt_with(Choice choice, const Point& start, Point& end) {
  last_choice_ = choice;
  end.values = start.values;
  const int status =
      gsl_odeiv2_step_apply(method(choice), start.time, end.time - start.time, end.values.data(),
                            errors_.data(), start.slopes.data(), nullptr, &system_);
  if (interruption_) std::rethrow_exception(std::exchange(interruption_, nullptr));
  if (status != GSL_SUCCESS && status != GSL_FAILURE) break_off();
  if (status != GSL_SUCCESS || !sliding_.evaluate(end.time, end.values, end.slopes))
    return math::infinity;
  return tolerance_.excess(start, end, errors_);
}

double Stepper::attempt(const Point& start, Point& end) {
  if (implicit_) return attempt_with(Backward, start, end);
  const double share = (end.time - start.time) / length_;
  // Many short steps together may err no more than one of the full length.
  if (share < 1.0 / 8 &&
      attempt_with(share < 1.0 / 5000 ? ThirdOrder : FifthOrder, start, end) <= share)
    return 0;
  return attempt_with(EighthOrder, start, end);
}

void Stepper::adapt(double tried, double excess) {
  if (last_choice_ < EighthOrder) return;
  const double order = gsl_odeiv2_step_order(method(last_choice_));
  if (excess > 1) {
    length_ = tried * std::max(0.85 * math::pow(excess, -1 / order), 0.2);
  } else if (excess < 0.5) {
    const double grown = tried * std::clamp(0.9 * math::pow(excess, -1 / (order + 1)), 1.0, 5.0);
    length_ =
        std::min(implicit_ && 5 * tried < length_ ? 5 * tried : std::max(length_, grown), 1e300);
  } else {
    length_ = tried;
  }
}

/// It must be stability, not accuracy, that keeps steps short if many change the counts little.
void Stepper::watch_for_stiffness(const Point& start, const Point& end, double remaining) {
  constexpr std::size_t steps_to_watch = 64;
  if (implicit_ || field_.size() > largest_implicit || end.time - start.time < length_ / 8) return;
  recent_change_ += tolerance_.change(start, end);
  if (++steps_watched_ % steps_to_watch != 0) return;
  const auto size = static_cast<double>(field_.size());
  implicit_ =
      std::exchange(recent_change_, 0) < 0.1 && remaining > length_ * (10 + size * size / 200);
  break_off();
}

}  // namespace epijump
