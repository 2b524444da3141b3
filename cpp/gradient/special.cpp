#include "gradient/special.hpp"

#include "math/log_masses.hpp"

namespace epijump::gradient {
namespace {

/// tape_kernels.cpp repeats these operations in the same order.
double stirling_slope(double x) {
  double shifted = x;
  double reciprocals = 0;
  while (shifted < 12) reciprocals += 1 / (shifted += 1);
  const double r = 1 / shifted;
  const double z = r * r;
  const double series =
      z * (z * (1.0 / 120 - z * (1.0 / 252 - z * (1.0 / 240 - z * (1.0 / 132)))) - 1.0 / 12);
  if (shifted == x) return series;
  return series + math::log(shifted / x) + 0.5 * (r - 1 / x) - reciprocals;
}

/// The sum over n of x^(a + n) exp(-x) / (a + n)!, or of the derivatives of those terms by a.
double gamma_share(double shape, double x, bool by_shape) {
  if (!(shape > 0 && shape <= math::largest) || std::isnan(x)) return math::not_a_number;
  const double reach = 9 * std::sqrt(shape);
  if (x <= std::max(shape - reach, 0.0) && (x <= 0 || shape > 1e3)) return 0;
  if (x > shape + reach + 40) return by_shape ? 0 : 1;
  if (shape > 1e8) {  // the series is too long, and the cube root is normal
    const double z = (math::pow(x / shape, 1.0 / 3) - 1 + 1 / (9 * shape)) * reach / 3;
    if (!by_shape) return math::exp(math::log_normal_tail(-z));
    return -math::exp(-0.5 * (z * z + math::log_two_pi)) / std::sqrt(shape);
  }
  double term = math::exp(-math::deviance(shape, x) - math::stirling_remainder(shape) -
                          0.5 * (math::log_two_pi + math::log(shape)));
  double slope = math::log(x / shape) - 0.5 / shape - stirling_slope(shape);  // of its logarithm
  double share = 0;
  double derivative = 0;
  for (double power = shape + 1; term > 1e-17 * share; power += 1) {
    share += term;
    derivative += term * slope;
    const double reciprocal = 1 / power;
    term *= x * reciprocal;
    slope -= reciprocal;
  }
  return by_shape ? derivative : std::min(share, 1.0);
}

}  // namespace

double apply(Special function, double a, double b) {
  switch (function) {
    case Special::Stirling: return a > 0 ? math::stirling_remainder(a) : math::not_a_number;
    case Special::StirlingSlope: return a > 0 ? stirling_slope(a) : math::not_a_number;
    case Special::LogNormalTail: return math::log_normal_tail(a);
    case Special::LogNormalInterval: return math::log_normal_interval(a, b);
    case Special::GammaShare: return gamma_share(a, b, false);
    case Special::GammaShareByShape: return gamma_share(a, b, true);
  }
  return math::not_a_number;
}

}  // namespace epijump::gradient
