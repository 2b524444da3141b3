#pragma once

// The binomial method's random numbers. Each variate has a stream of its own, named by a key, so
// that variates can be drawn in any order and any number at once. The vector code gives the same
// bits.

#include <cstddef>
#include <cstdint>
#include <numbers>

#include "engines/binomial/quantile.hpp"
#include "random/binomial_law.hpp"
#include "random/generator.hpp"

namespace epijump::keyed {

/// SplitMix64 (Steele, Lea and Flood 2014), which any number can start.
struct Stream {
  static constexpr std::uint64_t stride = Generator::golden;
  std::uint64_t key;

  double open_uniform() {
    return Generator::one_to_two(Generator::mix(key += stride)) - Generator::just_below_one;
  }
};

/// A step takes one number from its replicate's generator, and every key follows from that.
inline std::uint64_t patch_key(std::uint64_t step_key, std::size_t patch) {
  return step_key + patch * 0xaef17502108ef2d9;
}

enum class Purpose : std::uint8_t { Count, Noise, Routes };

/// What to add to a patch's key for one of a transition's variates.
inline std::uint64_t offset(std::uint32_t transition, Purpose purpose) {
  return (3 * std::uint64_t{transition} + static_cast<std::uint64_t>(purpose)) * 0xd1b54a32d192ed03;
}

inline double binomial(std::uint64_t key, double trials, double probability) {
  Stream stream{key};
  const bool mirrored = probability > 0.5;
  const double p = mirrored ? 1 - probability : probability;
  double count = 0;
  if (trials * p * (1 - p) > quantile::largest_variance) {
    count = binomial_law::by_rejection(stream, trials, p);
  } else if (trials * p > 0) {
    const double uniform = stream.open_uniform();
    count = quantile::of_binomial(mirrored ? 1 - uniform : uniform, trials, p);
  }
  return mirrored ? trials - count : count;
}

/// One sampler serves both laws. Binomial(n, p) is within p of Poisson(n p) in total variation
/// (Barbour and Hall 1984), and here p = mean / n is at most 2^-64. No count can hold a larger
/// mean.
inline constexpr double poisson_trials = 0x1p128;
inline constexpr double largest_mean = 0x1p64;

inline double poisson(std::uint64_t key, double mean) {
  return binomial(key, poisson_trials, std::min(mean, largest_mean) * (1 / poisson_trials));
}

inline constexpr double leaving_series_range = 0.125;
inline constexpr std::size_t leaving_series_terms = 10;

/// 1 - exp(-hazard), with all its digits however small it is.
inline double chance_of_leaving(double hazard) {
  if (hazard >= leaving_series_range) return 1 - math::exp(-std::min(hazard, math::exp_range));
  const double z = hazard * hazard;
  double odd = math::inverse_factorial[leaving_series_terms - 1];
  double even = math::inverse_factorial[leaving_series_terms];
  for (std::size_t n = leaving_series_terms - 2; n > 0; n -= 2) {
    odd = odd * z + math::inverse_factorial[n - 1];
    even = even * z + math::inverse_factorial[n];
  }
  return hazard * (odd - hazard * even);
}

/// The test of a gamma variate is ln u < -d (3/4 w^4 - 3/5 w^5 + 3/6 w^6 - ...). That sum is at
/// most its first term over min(1 + w, 1), and ln u is at most u - 1.
inline bool surely_accepts(double u, double d, double w) {
  return (1 - u) * std::min(1 + w, 1.0) > 0.75 * d * (w * w) * (w * w);
}

/// Marsaglia and Tsang (2000), with scale 1. The normal variate is Box and Muller's.
inline double gamma(std::uint64_t key, double shape) {
  Stream stream{key};
  const double first = stream.open_uniform();
  const double power = shape < 1 ? math::log_normal_range(first) / shape : 0;
  const double boost = power < -math::exp_range ? 0 : math::exp(power);
  const double d = (shape < 1 ? shape + 1 : shape) - 1.0 / 3;
  const double c = 1 / std::sqrt(9 * d);
  while (true) {
    const double radius = std::sqrt(-2 * math::log_normal_range(stream.open_uniform()));
    const double x = radius * math::cos(std::numbers::pi * stream.open_uniform());
    const double u = stream.open_uniform();
    const double w = c * x;
    if (w <= -1) continue;
    if (surely_accepts(u, d, w) ||
        math::log_normal_range(u) <
            0.5 * x * x - d * (w * (3 + w * (3 + w)) + 3 * math::escape_hazard(-w))) {
      return boost * d * ((1 + w) * (1 + w) * (1 + w));
    }
  }
}

/// From this shape on, a gamma variate equals its mean to the last digit.
inline constexpr double steady_shape = 0x1p120;

/// The time for which a noisy rate acts in a step: its mean is the length, and its variance
/// noise^2 times that.
inline double exposure(std::uint64_t key, double length, double noise) {
  const double shape = length / (noise * noise);
  return shape < steady_shape ? noise * noise * gamma(key, shape) : length;
}

}  // namespace epijump::keyed
