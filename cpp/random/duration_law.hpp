#pragma once

#include <cstdint>
#include <vector>

namespace epijump {

/// Each law's arguments, in order.
enum class Law : std::uint8_t {
  Fixed,        // duration
  Exponential,  // rate
  Gamma,        // shape, scale
  Weibull,      // shape, scale
  LogNormal,    // mu, sigma
  Uniform,      // low, high
  Empirical,    // none: see DurationLaw::durations
  Seasonal,     // rate, amplitude, phase, period
};

/// A distribution of durations, but for its arguments.
struct DurationLaw {
  Law law = Law::Fixed;
  std::vector<double> durations;   // Empirical: ascending
  std::vector<double> cumulative;  // Empirical: running sums of the weights
};

}  // namespace epijump
