#pragma once

// Exact binomial variates from any source of uniform ones.

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>

#include "math/elementary.hpp"

namespace epijump::binomial_law {

/// Means below this are drawn by inversion. The hat of the rejection method needs at least 10.
inline constexpr double inversion_limit = 30;

/// 1 / (k + 1). Below that limit, counts beyond the table have a probability under 1e-38.
inline constexpr auto reciprocals = [] {
  std::array<double, 128> values{};
  for (std::size_t k = 0; k < values.size(); ++k) values[k] = 1 / static_cast<double>(k + 1);
  return values;
}();

/// ln k! - ((k + 1/2) ln(k + 1) - (k + 1) + ln(2 pi) / 2), for the k at which its series is poor.
inline constexpr std::array stirling_errors{
    0.08106146679532726,  0.0413406959554093,    0.02767792568499834,  0.020790672103765093,
    0.016644691189821193, 0.013876128823070748,  0.01189670994589177,  0.010411265261972096,
    0.009255462182712733, 0.00833056343336287,   0.007573675487951841, 0.00694284010720953,
    0.006408994188004207, 0.0059513701127588475, 0.005554733551962801, 0.0052076559196096404};

/// The same to 1e-14 for larger k, given 1 / (k + 1).
inline double stirling_series(double r) {
  const double z = r * r;
  return r * (1.0 / 12 - z * (1.0 / 360 - z * (1.0 / 1260 - z * (1.0 / 1680))));
}

inline double stirling_error(double k, double r) {
  return k < stirling_errors.size() ? stirling_errors[static_cast<std::size_t>(k)]
                                    : stirling_series(r);
}

inline double by_inversion(double uniform, double n, double p) {
  if (uniform < 1 - n * p) return 0;  // since (1 - p)^n >= 1 - n p
  const double odds = p / (1 - p);
  double mass = math::exp(-n * math::escape_hazard(p));
  double rest = uniform - mass;
  double count = 0;
  for (const double reciprocal : reciprocals) {
    if (rest < 0) return count;
    mass *= (n - count) * odds * reciprocal;
    rest -= mass;
    count += 1;
  }
  return std::floor(n * p);  // rounding left the masses just short of 1
}

/// ln(P(k) / P(mode)), by Stirling's formula. Each logarithm is that of a ratio near 1, taken from
/// its distance to 1, so the result keeps its digits however large n is.
inline double log_mass_ratio(double n, double p, double mode, double k) {
  const double hits = (mode + 1) * (k + 1);
  const double misses = (n - mode + 1) * (n - k + 1);
  const double inverse = 1 / (hits * misses);  // one division gives four reciprocals
  const double per_mode = inverse * misses * (k + 1);
  const double per_k = inverse * misses * (mode + 1);
  const double per_mode_misses = inverse * hits * (n - k + 1);
  const double per_k_misses = inverse * hits * (n - mode + 1);

  const double up = p * (n - mode + 1);
  const double down = (1 - p) * (mode + 1);
  const double s = (up - down) / (up + down);
  const double z = s * s;  // below 1e-3
  const double tilt = s * (2 + z * (2.0 / 3 + z * (0.4 + z * (2.0 / 7 + z * (2.0 / 9)))));

  constexpr double below_one = 1 - 0x1p-53;
  const double distance = k - mode;
  return (k + 0.5) * math::escape_hazard(std::min(-distance * per_mode, below_one)) +
         (n - k + 0.5) * math::escape_hazard(std::min(distance * per_mode_misses, below_one)) +
         distance * tilt +
         ((stirling_series(per_mode) + stirling_series(per_mode_misses)) -
          (stirling_error(k, per_k) + stirling_error(n - k, per_k_misses)));
}

/// The hat of the transformed rejection method BTRS (Hörmann 1993), for p up to 1/2. A point
/// (u, v) is uniform on (-1/2, 1/2) x (0, 1).
struct Hat {
  Hat(double trials, double probability)
      : n(trials),
        p(probability),
        deviation(std::sqrt(n * p * (1 - p))),
        b(1.15 + 2.53 * deviation),
        a(0.0248 * b + 0.01 * p - 0.0873),
        mode(std::floor(n * p + p)) {}

  /// Counted from the mode, since near 2^53 a sum would be rounded before its floor was taken.
  [[nodiscard]] double candidate(double u) const {
    return mode + std::floor((2 * a / (0.5 - std::abs(u)) + b) * u + (n * p - mode + 0.5));
  }

  [[nodiscard]] bool surely_accepts(double u, double v) const {
    return std::abs(u) <= 0.43 && v * b <= 0.92 * b - 4.2;
  }

  [[nodiscard]] bool accepts(double u, double v, double k) const {
    if (k < 0 || k > n) return false;
    const double edge = (0.5 - std::abs(u)) * (0.5 - std::abs(u));
    const double ratio = math::exp(std::max(log_mass_ratio(n, p, mode, k), -math::exp_range));
    return v * (2.83 * b + 5.1) * deviation * edge <= ratio * (b * (a + b * edge));
  }

  double n;
  double p;
  double deviation;
  double b;
  double a;
  double mode;
};

template <class Source>
double by_rejection(Source& random, double n, double p) {
  const Hat hat(n, p);
  while (true) {
    const double u = random.open_uniform() - 0.5;
    const double v = random.open_uniform();
    const double k = hat.candidate(u);
    if (hat.surely_accepts(u, v) || hat.accepts(u, v, k)) return k;
  }
}

template <class Source>
double draw(Source& random, double trials, double probability) {
  const bool mirrored = probability > 0.5;
  const double p = mirrored ? 1 - probability : probability;
  double count = 0;
  if (trials * p >= inversion_limit) {
    count = by_rejection(random, trials, p);
  } else if (trials * p > 0) {
    count = by_inversion(random.open_uniform(), trials, p);
  }
  return mirrored ? trials - count : count;
}

}  // namespace epijump::binomial_law
