#pragma once

#include <vector>

#include "engines/ode/field.hpp"

namespace epijump {

/// The error that a step may make in each unknown.
///
/// The next wave of an epidemic grows from the trace that the last one left, so a count that decays
/// must keep its relative accuracy, down to the absolute tolerance. That cannot be had of a count
/// that is rising from zero, which gets a coarse floor, nor beyond the rounding of its own rates.
class Tolerance {
 public:
  Tolerance(State& state, VectorField& field, double relative, double absolute);

  [[nodiscard]] double relative() const { return relative_; }

  /// Chooses each count's floor. `previous` is null at a start.
  void follow(const Point& point, const Point* previous);
  /// Gives every count the coarse floor. False if all had it.
  bool coarsen();
  /// Measures the rates' rounding at the point last evaluated and surveyed.
  void measure_noise(const Point& point);

  [[nodiscard]] double allowed(std::size_t index, double value, double slope, double length) const {
    const double noise = index < noise_.size() ? std::min(noise_[index] * length, most_noise_) : 0;
    return floors_[index] + relative_ * (std::abs(value) + length * std::abs(slope)) + noise;
  }
  /// The largest of the errors in a step, over what is allowed. Infinite if one is NaN.
  [[nodiscard]] double excess(const Point& start, const Point& end,
                              std::span<const double> errors) const;
  /// The largest change in a count, relative to the accuracy that it is kept to.
  [[nodiscard]] double change(const Point& start, const Point& end) const;

 private:
  State& state_;
  VectorField& field_;
  double relative_;
  double fine_;
  double coarse_;
  std::vector<double> floors_;
  std::vector<double> noise_;  // by count, for each unit of time
  double most_noise_ = 0;
};

}  // namespace epijump
