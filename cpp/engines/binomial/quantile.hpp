#pragma once

// Binomial variates by inversion, at any mean. A variate is then a function of one uniform number,
// so it can be guessed by any quick means whose error has a bound, and worked out in full only
// where the bound leaves a doubt. The vector code guesses in single precision.

#include <cmath>

namespace epijump::quantile {

/// The continuity-corrected Cornish-Fisher series of the quantile whose normal one is w, less the
/// mean. Its floor is the variate, unless it lies within series_error() of a whole number.
inline double series(double w, double p, double deviation) {
  const double pq = p * (1 - p);
  const double z = w * w;
  const double first = (2 + 2 * p + (1 - 2 * p) * z) / 6;
  const double second = w * (14 * pq - 2 - (1 + 2 * pq) * z) / 72;
  const double third = (2 * p - 1) * (2 + pq) * (16 - z * (7 + 3 * z)) / 1620;
  const double fourth = w *
                        (2684 - pq * (5416 + 1732 * pq) +
                         z * (-548 + pq * (1612 + 1024 * pq) + z * (-207 + pq * (468 + 36 * pq)))) /
                        155520;
  return deviation * w + first + (second + (third + fourth / deviation) / deviation) / deviation;
}

// The series' next term falls with the fourth power of the deviation. These constants are at least
// half as large again as is needed wherever series_holds(), which tests/native/quantiles.cpp
// checks.
inline constexpr double error_at_centre = 0.04;
inline constexpr double error_in_tails = 0.0018;
inline constexpr double least_variance = 4;

inline bool series_holds(double w, double variance) {
  return variance >= (std::abs(w) <= 3 ? least_variance : 4 * w * w);
}

inline double series_error(double w, double deviation) {
  const double z = w * w;
  const double variance = deviation * deviation;
  return (error_at_centre + error_in_tails * z * z * z) / (variance * variance);
}

/// Beyond this variance, settling a doubt would take too long.
inline constexpr double largest_variance = 1e9;

/// The least count whose distribution function exceeds `uniform`. p is at most 1/2.
double of_binomial(double uniform, double n, double p);
/// The same from sums of the masses alone.
double by_sums(double uniform, double n, double p);

}  // namespace epijump::quantile
