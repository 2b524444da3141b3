#pragma once

#include <gsl/gsl_cdf.h>

#include <algorithm>
#include <vector>

#include "random/generator.hpp"

namespace epijump::testing {

/// A correct sampler passes one comparison with probability 1 - 1e-5.
inline constexpr double smallest_p = 1e-5;

/// The p-value of a chi-square test. Bins end at the ascending `edges`, where the law is `cdf`.
template <class Draw, class Cdf>
double fit_p(Draw draw, Cdf cdf, const std::vector<double>& edges, int draws = 200'000) {
  Generator random = Generator::seeded(1, edges.size());
  std::vector<double> seen(edges.size() + 1);
  for (int each = 0; each < draws; ++each)
    seen[static_cast<std::size_t>(std::ranges::lower_bound(edges, draw(random)) - edges.begin())] +=
        1;
  double statistic = 0;
  double bins = 0;
  double below = 0;
  double pooled = 0;
  for (std::size_t bin = 0; bin < seen.size(); ++bin) {
    const bool last = bin == edges.size();
    const double upto = last ? 1 : cdf(edges[bin]);
    const double expected = (upto - below) * draws;
    pooled += seen[bin];
    if (!last && (expected < 10 || (1 - upto) * draws < 10)) continue;
    statistic += (pooled - expected) * (pooled - expected) / expected;
    bins += 1;
    below = upto;
    pooled = 0;
  }
  return gsl_cdf_chisq_Q(statistic, std::max(bins - 1, 1.0));
}

/// From five standard deviations below a mean to five above, in `steps` steps.
inline std::vector<double> edges_around(double mean, double deviation, bool whole,
                                        int steps = 100) {
  std::vector<double> edges;
  for (int step = 0; step <= steps; ++step) {
    const double edge = mean + deviation * (10.0 * step / steps - 5);
    if (!whole || edge >= 0) edges.push_back(whole ? std::floor(edge) : edge);
  }
  edges.erase(std::ranges::unique(edges).begin(), edges.end());
  return edges;
}

}  // namespace epijump::testing
