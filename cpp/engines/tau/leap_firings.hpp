#pragma once

#include <algorithm>
#include <cmath>

#include "random/variates.hpp"

namespace epijump {

/// An error of so few expected firings in one leap is let pass, whatever share of the rate it is.
/// Otherwise no leap could start from a rate of zero. A hundred such errors come to epsilon squared
/// of one firing, so even a transition that fires once in a run keeps its accuracy.
constexpr double negligible_firings(double epsilon) { return epsilon * epsilon / 100; }

/// Moves firings that were drawn with `mean` to `mean + correction`, and never below zero.
///
/// Cutting a sum off at zero would drop the downward corrections of a rare reaction, which mostly
/// has no firings. So few firings are thinned or added to, which leaves them Poisson.
inline double corrected_firings(Generator& random, double drawn, double mean, double correction) {
  constexpr double many = 50;  // seven standard deviations above zero
  if (mean >= many) {
    // Rounding at random keeps the mean of a correction smaller than one firing.
    return std::max(std::floor(drawn + correction + random.uniform()), 0.0);
  }
  if (correction >= 0) return drawn + poisson(random, correction);
  double kept = 0;
  for (int firing = 0; firing < drawn; ++firing)
    kept += random.uniform() * mean >= -correction ? 1 : 0;
  return kept;
}

}  // namespace epijump
