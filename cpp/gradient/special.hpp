#pragma once

#include <cstdint>

namespace epijump::gradient {

/// The functions that densities and delays need besides the operations of formulas. Like those,
/// they have the same bits on every processor.
enum class Special : std::uint8_t {
  Stirling,           // math::stirling_remainder(a)
  StirlingSlope,      // its derivative
  LogNormalTail,      // math::log_normal_tail(a)
  LogNormalInterval,  // math::log_normal_interval(a, b)
  GammaShare,         // the distribution function at b of a standard gamma variate of shape a
  GammaShareByShape,  // its derivative by a
};

double apply(Special function, double a, double b);

}  // namespace epijump::gradient
