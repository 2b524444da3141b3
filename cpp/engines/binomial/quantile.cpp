#include "engines/binomial/quantile.hpp"

#include <gsl/gsl_cdf.h>

#include "random/binomial_law.hpp"

namespace epijump::quantile {

double by_sums(double uniform, double n, double p) {
  // By Bernstein's inequality a tail beyond the reach r holds at most exp(-r^2 / (2 v + 2 r / 3)),
  // where v is the variance. This r solves r^2 - 50 r = 150 v, which makes that exp(-75).
  const double reach = 25 + std::sqrt(625 + 150 * n * p * (1 - p));
  const double first = std::max(std::floor(n * p - reach), 0.0);
  const double last = std::min(std::ceil(n * p + reach), n);
  const double odds = p / (1 - p);
  const auto next_over = [&](double k) { return (n - k) * odds / (k + 1); };
  double mass = 1;
  double total = 1;
  double k = first;
  while (k < last) total += mass *= next_over(k++);
  // Each tail is summed from its own end, so that it keeps its digits.
  if (uniform > 0.5) {
    double rest = (1 - uniform) * total - mass;
    while (rest > 0) rest -= mass *= 1 / next_over(--k);
    return k;
  }
  k = first;
  mass = 1;
  double rest = uniform * total - mass;
  while (rest >= 0) rest -= mass *= next_over(k++);
  return k;
}

double of_binomial(double uniform, double n, double p) {
  constexpr double least_mean = 16;  // below it, walking up from 0 is quicker
  const double mean = n * p;
  if (mean < least_mean) return binomial_law::by_inversion(uniform, n, p);
  const double variance = mean * (1 - p);
  // Its last bits may depend on the processor, but the margin covers those.
  const double w = gsl_cdf_ugaussian_Pinv(uniform);
  if (series_holds(w, variance)) {
    const double deviation = std::sqrt(variance);
    const double guess = mean + series(w, p, deviation);
    const double margin = series_error(w, deviation) + 1e-15 * mean + 1e-12 * deviation;
    const double count = std::floor(guess + margin);
    if (guess - margin >= count) return count;
  }
  return mean < binomial_law::inversion_limit ? binomial_law::by_inversion(uniform, n, p)
                                              : by_sums(uniform, n, p);
}

}  // namespace epijump::quantile
