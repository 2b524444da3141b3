#pragma once

// Elementary functions made of plain adds, multiplies and divides. The system's versions round
// differently from one processor to the next, which would change a seeded run. The vector versions
// in engines/lanes/vector_math-inl.hpp repeat these operations in the same order.

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <numbers>

namespace epijump::math {

inline constexpr double infinity = std::numeric_limits<double>::infinity();
inline constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();
inline constexpr double smallest_normal = std::numeric_limits<double>::min();
inline constexpr double largest = std::numeric_limits<double>::max();
inline constexpr double two_pi = 2 * std::numbers::pi;

inline constexpr std::uint64_t one_bits = 0x3ff0000000000000;
inline constexpr std::uint64_t root_half_bits = 0x3fe6a09e667f3bcd;
inline constexpr std::uint64_t mantissa_mask = 0x000fffffffffffff;
inline constexpr double round_shift = 0x1.8p52;  // adding it rounds to a whole number
inline constexpr double ln2_high = 0x1.62e42feep-1;
inline constexpr double ln2_low = 0x1.a39ef35793c76p-33;
inline constexpr double exp_range = 700;
inline constexpr double escape_series_range = 0x1p-11;
inline constexpr double largest_whole_power = 64;

// Chebyshev fit of (2 atanh(s) / s - 2) / s^2 in s^2. It gives logarithms a relative error of
// 1e-15.
inline constexpr std::array log_series{0.6666666666666208,  0.40000000011206505,
                                       0.2857142413832416,  0.22222862280108818,
                                       0.18140193802862467, 0.1662181715290249};

inline constexpr auto inverse_factorial = [] {
  std::array<double, 18> values{};
  double factorial = 1;
  for (std::size_t n = 0; n < values.size(); ++n) {
    values[n] = 1 / factorial;
    factorial *= static_cast<double>(n + 1);
  }
  return values;
}();

inline bool is_rate(double x) { return x >= 0 && x <= largest; }

// Unlike std::min and std::max, these pass on a NaN from either side.
inline double lesser(double a, double b) { return a < b || std::isnan(a) ? a : b; }
inline double greater(double a, double b) { return b < a || std::isnan(a) ? a : b; }

/// The logarithm of a positive, finite, normal number.
inline double log_normal_range(double x) {
  const std::uint64_t bits = std::bit_cast<std::uint64_t>(x) + (one_bits - root_half_bits);
  const auto exponent = static_cast<double>(static_cast<std::int64_t>(bits >> 52U) - 1023);
  const auto m = std::bit_cast<double>((bits & mantissa_mask) + root_half_bits);
  const double s = (m - 1) / (m + 1);
  const double z = s * s;
  double sum = log_series[5];
  for (std::size_t n = 5; n-- > 0;) sum = sum * z + log_series[n];
  return exponent * std::numbers::ln2 + s * (sum * z + 2);
}

inline double log(double x) {
  return x >= smallest_normal && x <= largest ? log_normal_range(x) : std::log(x);
}

inline double exp(double x) {
  if (!(std::abs(x) <= exp_range)) return std::exp(x);
  const double shifted = x * std::numbers::log2e + round_shift;
  const double k = shifted - round_shift;
  const double r = (x - k * ln2_high) - k * ln2_low;
  const double z = r * r;
  double even = inverse_factorial[12];
  double odd = inverse_factorial[13];
  for (std::size_t n = 12; n > 0; n -= 2) {
    even = even * z + inverse_factorial[n - 2];
    odd = odd * z + inverse_factorial[n - 1];
  }
  const std::uint64_t scale = (std::bit_cast<std::uint64_t>(shifted) << 52U) + one_bits;
  return (even + odd * r) * std::bit_cast<double>(scale);
}

/// -ln(1 - q): the hazard of a contact that transmits with probability q.
inline double escape_hazard(double q) {
  if (std::abs(q) < escape_series_range) {
    const double z = q * q;
    return q + z * ((0.5 + q * (1.0 / 3)) + z * (0.25 + q * 0.2));
  }
  const double rest = 1 - q;
  if (!(rest >= smallest_normal && rest <= largest)) return -std::log(rest);
  return ((rest - 1) + q) / rest - log_normal_range(rest);
}

inline double pow(double x, double y) {
  if (y >= 0 && y <= largest_whole_power && y == std::floor(y)) {
    double product = 1;
    for (auto n = static_cast<unsigned>(y); n > 0; n >>= 1U, x *= x) {
      if ((n & 1U) != 0) product *= x;
    }
    return product;
  }
  if (x >= smallest_normal && x <= largest) return exp(y * log_normal_range(x));
  return std::pow(x, y);
}

/// cos(x + quarters * pi / 2).
inline double shifted_cos(double x, std::uint64_t quarters) {
  if (!(std::abs(x) < 1e7)) return quarters == 0 ? std::cos(x) : std::sin(x);
  const double shifted = x * (2 / std::numbers::pi) + round_shift;
  const double k = shifted - round_shift;
  const double r = ((x - k * 0x1.921fb54p+0) - k * 0x1.10b46118p-30) - k * 0x1.313198a2e037p-61;
  const std::uint64_t quadrant = std::bit_cast<std::uint64_t>(shifted) + quarters;
  const std::size_t odd = quadrant & 1U;
  const double z = r * r;
  double sum = inverse_factorial[16 + odd];
  for (std::size_t n = 16; n > 0; n -= 2) sum = inverse_factorial[n - 2 + odd] - sum * z;
  if (odd != 0) sum *= r;
  return ((quadrant + 1) & 2U) != 0 ? -sum : sum;
}

inline double cos(double x) { return shifted_cos(x, 0); }
inline double sin(double x) { return shifted_cos(x, 3); }

}  // namespace epijump::math
