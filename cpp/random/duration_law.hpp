#pragma once

#include <cstdint>
#include <vector>

#include "random/stay_table.hpp"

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
  Shifted,      // those of DurationLaw::base
  Tabulated,    // none: see DurationLaw::table
};

/// A distribution of durations, but for its arguments.
struct DurationLaw {
  Law law = Law::Fixed;
  std::vector<double> durations;   // Empirical: ascending
  std::vector<double> cumulative;  // Empirical: running sums of the weights
  Law base = Law::Fixed;           // Shifted: the law of the rest of the stay
  double shift = 0;
  StayTable table{};
};

}  // namespace epijump
