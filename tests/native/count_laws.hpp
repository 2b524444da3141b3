#pragma once

#include <gsl/gsl_cdf.h>

#include <algorithm>
#include <cmath>
#include <vector>

#include "fits.hpp"

namespace epijump::testing {

/// A law on the whole numbers, summed outwards from its mean by the ratios of neighbouring masses.
/// That shares no formula with the samplers, and holds where GSL's distribution functions do not.
class CountLaw {
 public:
  static CountLaw binomial(double n, double p) {
    const long double odds = p / (1.0L - p);
    return {n * p, std::sqrt(n * p * (1 - p)), n,
            [=](double k) { return (n - k) * odds / (k + 1); }};
  }
  static CountLaw poisson(double mean) {
    return {mean, std::sqrt(mean), math::infinity,
            [=](double k) { return static_cast<long double>(mean) / (k + 1); }};
  }

  /// The least p-value among a chi-square test and exact tests of the tails beyond each edge.
  template <class Draw>
  [[nodiscard]] double fit(Draw draw, int draws = 300'000) const {
    std::vector<double> seen(edges_.size() + 1);
    bool whole = true;
    const auto noted = [&](Generator& random) {
      const double count = draw(random);
      whole = whole && count == std::floor(count) && count >= 0 && count <= most_;
      seen[bin(count)] += 1;
      return count;
    };
    double least = fit_p(noted, [&](double edge) { return below_[bin(edge)]; }, edges_, draws);
    double upto = 0;
    for (std::size_t edge = 0; edge < edges_.size(); ++edge) {
      upto += seen[edge];
      const bool lower = below_[edge] < 0.5;
      const double expected = draws * (lower ? below_[edge] : 1 - below_[edge]);
      const auto found = static_cast<unsigned>(lower ? upto : draws - upto);
      if (expected > 1e-3 * draws) continue;
      const double mean = std::max(expected, 1e-9);
      const double p = std::min(gsl_cdf_poisson_P(found, mean),
                                found == 0 ? 1 : gsl_cdf_poisson_Q(found - 1, mean));
      least = std::min(least, 20 * p);  // it is one of many
    }
    return whole ? least : 0;
  }

 private:
  template <class Ratio>
  CountLaw(double mean, double deviation, double most, Ratio next_over_this) : most_(most) {
    edges_ = edges_around(mean, std::max(deviation, 2.0), true);
    std::vector<long double> masses(edges_.size() + 1);
    const double start = std::floor(mean);
    std::size_t place = bin(start);
    long double mass = 1;
    for (double k = start; mass > 1e-14L; k += 1) {
      while (place < edges_.size() && edges_[place] < k) ++place;
      masses[place] += mass;
      mass *= next_over_this(k);
    }
    place = bin(start);
    mass = 1;
    for (double k = start - 1; k >= 0 && mass > 1e-14L; k -= 1) {
      while (place > 0 && edges_[place - 1] >= k) --place;
      mass /= next_over_this(k);
      masses[place] += mass;
    }
    for (std::size_t each = 1; each < masses.size(); ++each) masses[each] += masses[each - 1];
    for (const long double sum : masses) below_.push_back(static_cast<double>(sum / masses.back()));
  }

  [[nodiscard]] std::size_t bin(double count) const {
    return static_cast<std::size_t>(std::ranges::lower_bound(edges_, count) - edges_.begin());
  }

  double most_;
  std::vector<double> edges_;
  std::vector<double> below_;  // the chance of at most each edge
};

}  // namespace epijump::testing
