#pragma once

#include <span>
#include <vector>

#include "state/state.hpp"

namespace epijump {

/// Keeps leaps short of the points at which a rate jumps or bends, or a When's condition changes.
/// No derivative shows those coming.
class Thresholds {
 public:
  explicit Thresholds(State& state) : state_(state), net_(state.net) {}

  /// One over the longest leap that will very likely cross none, given each count's drift and
  /// variance per unit time. Infinite on a threshold. Other limits allow a leap of `length`.
  double pace(std::span<const double> drift, std::span<const double> spread, double length);

 private:
  struct Approach {
    double margin = 0;
    double speed = 0;
    double deviation = 0;  // per root of time
    double slope = 0;      // scratch
  };

  void find_slopes(Slot slot, double nudge, double reach);
  void allow_for(Slot variable, double drift, double spread, double length);
  double pace_in(std::size_t patch, std::span<const double> drift, std::span<const double> spread,
                 double length);

  State& state_;
  const Net& net_;
  std::vector<double> slots_;
  std::vector<Approach> approaches_;
  std::vector<double> total_drifts_;
  std::vector<double> total_spreads_;
};

}  // namespace epijump
