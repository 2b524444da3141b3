#pragma once

#include <cstdint>
#include <vector>

#include "model/program.hpp"

namespace epijump {

/// Each law's arguments, in order.
enum class Law : std::uint8_t {
  Fixed,        // duration
  Exponential,  // rate
  Gamma,        // shape, scale
  Weibull,      // shape, scale
  LogNormal,    // mu, sigma
  Uniform,      // low, high
  Empirical,    // none: see Delay::durations
  Seasonal,     // rate, amplitude, phase, period
};

struct Delay {
  Law law = Law::Fixed;
  std::vector<Slot> arguments;
  std::vector<double> durations;   // Empirical: ascending
  std::vector<double> cumulative;  // Empirical: running sums of the weights
};

}  // namespace epijump
