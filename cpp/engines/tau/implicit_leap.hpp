#pragma once

#include <span>
#include <vector>

#include "engines/rates/reactions.hpp"
#include "engines/tau/leap_limits.hpp"
#include "math/linear_system.hpp"

namespace epijump {

/// The trapezoidal leap of Cao and Petzold (2005), with the rates linearised: one linear solve.
class ImplicitLeap {
 public:
  ImplicitLeap(State& state, Reactions& reactions, const LeapLimits& limits)
      : state_(state), reactions_(reactions), limits_(limits) {}

  /// Sets up a leap from the state's time. False if it has no solution. The state then needs a
  /// commit.
  bool prepare(std::span<const double> counts, double length);
  /// The length that was last prepared.
  [[nodiscard]] double length() const { return length_; }

  /// The speed at which the leap is expected to move each count, apart from the fast pairs' noise.
  std::span<const double> drift(std::span<const double> counts);

  /// Draws the firings of all but the critical reactions.
  void draw(std::span<double> extents);

 private:
  State& state_;
  Reactions& reactions_;
  const LeapLimits& limits_;
  double length_ = 0;
  std::vector<double> means_;   // the firings expected at the starting counts
  std::vector<double> slopes_;  // of the means, halved; [reaction][count]
  math::LinearSystem system_;
  std::vector<double> nudged_;  // scratch, like all below
  std::vector<double> nudged_rates_;
  std::vector<double> shift_;
  std::vector<double> drift_;
};

}  // namespace epijump
