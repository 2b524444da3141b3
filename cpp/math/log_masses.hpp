#pragma once

// The parts of log-probabilities, in forms that lose no digits when counts are large (Loader 2000).
// GSL's and the system's would do, but their last bits depend on the processor.

#include "math/elementary.hpp"

namespace epijump::math {

inline constexpr double log_two_pi = 1.8378770664093454836;

/// ln x! less Stirling's (x + 1/2) ln x - x + ln(2 pi) / 2, for any x above 0.
inline double stirling_remainder(double x) {
  double shifted = x;
  double product = 1;
  while (shifted < 12) product *= shifted += 1;
  const double r = 1 / shifted;
  const double z = r * r;
  const double series =
      r * (1.0 / 12 - z * (1.0 / 360 - z * (1.0 / 1260 - z * (1.0 / 1680 - z * (1.0 / 1188)))));
  if (shifted == x) return series;
  return series + (shifted + 0.5) * log(shifted) - (x + 0.5) * log(x) - (shifted - x) -
         log(product);
}

/// x ln(x / mean) + mean - x, for x above 0. Near its minimum, rounding the ratio changes nothing.
inline double deviance(double x, double mean) {
  const double ratio = std::min(mean / x, largest);
  return ratio >= smallest_normal ? x * ((ratio - 1) - log_normal_range(ratio)) : infinity;
}

inline constexpr std::array scaled_tail_terms{
    0.18882128260393777,     0.15197416049297247,     0.09678435018560333,
    0.046630464489929066,    0.015099143720727761,    0.0018850472419093545,
    -0.000869923059882948,   -0.0004077046200987617,  3.3335815852971774e-05,
    5.777378240509049e-05,   -4.758067154251266e-07,  -8.786402805102299e-06,
    1.7539403807292138e-07,  1.480739662708093e-06,   -1.5012546626525914e-07,
    -2.567778228605795e-07,  5.882099210903748e-08,   4.0589726066579165e-08,
    -1.4196146180963954e-08, -4.9088443496383636e-09, 1.6972379774435689e-09,
    3.2278759080215116e-10};

/// P(Z > z) exp(z^2 / 2) for a standard normal Z, and z from 0 up. A Chebyshev fit, good to 1e-14.
inline double scaled_tail(double z) {
  const double t = 4 / (4 + z);
  const double u = 2 * t - 1;
  double even = 0;
  double odd = 0;
  for (std::size_t n = scaled_tail_terms.size(); n > 0; n -= 2) {
    even = even * (u * u) + scaled_tail_terms[n - 2];
    odd = odd * (u * u) + scaled_tail_terms[n - 1];
  }
  return t * (even + odd * u);
}

inline double normal_tail(double z) { return z < 38 ? scaled_tail(z) * exp(-0.5 * z * z) : 0; }

inline double log_normal_tail(double z) {
  return z >= 0 ? log(scaled_tail(z)) - 0.5 * z * z : -escape_hazard(normal_tail(-z));
}

/// ln P(|Z - centre| < width / 2).
inline double log_normal_interval(double centre, double width) {
  const double z = std::abs(centre);
  if (width * std::max(z, 1.0) < 0.25) {
    // The density's Taylor series, term by term. Its derivatives are Hermite polynomials.
    const double h = width * width;
    const double s = z * z * h;
    const double sum = (s - h) / 24 + (s * (s - 6 * h) + 3 * h * h) / 1920 +
                       (s * (s * (s - 15 * h) + 45 * h * h) - 15 * h * h * h) / 322560;
    return log(width * (1 + sum)) - 0.5 * (z * z + log_two_pi);
  }
  const double low = z - width / 2;
  const double high = z + width / 2;
  if (low < 0) return -escape_hazard(normal_tail(-low) + normal_tail(high));
  const double beyond = z * width < 50 ? exp(-z * width) * scaled_tail(high) : 0;
  return log(scaled_tail(low) - beyond) - 0.5 * low * low;
}

}  // namespace epijump::math
