#pragma once

// The arithmetic of a report with a delay. It knows no replicate, so vector code can repeat it.
//
// A firing at time s is expected to add K(s) = F(time - s) - F(begin - s) to the report for the
// period from `begin` to `time`, where F is the delay's distribution function. Firings are kept in
// bins, each with their `count` and their `lag`, which is the sum of their times before its end.
// Within a bin K is replaced by the nearest straight line, in the mean square, and the sum of a
// line over the firings follows from those two numbers.
//
// A new bin lies between two stops of the run, and its firings are taken as evenly spread, which
// gives them the mean of K. _plan/delay_grid.py derives how short it must be for that. Old bins are
// joined, which keeps both sums, until they span up to 1/16 of their age a. What the line leaves of
// K is orthogonal to any rate that is itself a line. So in a bin of width w, for a rate that grows
// as exp(g s) and a K that grows as exp(k s), the relative error is (g w)^2 (k w)^2 / 720, and for
// a single burst it is (k w)^2 / 12 at worst. The first is below 1% while |g k| a^2 < 680, and the
// second while |k| a < 5.5. A delay with a corner or a jump has no such k, so its bins stay apart.
// Bursts are commonest at the start, so a bin also spans at most half of its time since then.
//
// At each stop: add the new firings, with even_lag(). At each row: forget the bins_over(), then
// join those where Lattice::joins(), from the oldest on, and then add up add_reported() over
// weigh_bins(), also from the oldest on. A negative sum counts as 0.

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <span>
#include <vector>

#include "random/duration_law.hpp"

namespace epijump {

/// A delay's distribution function, and its integrals.
class DelayCurve {
 public:
  using Arguments = std::array<double, 2>;

  /// E[D^j; D <= age] for j = 0, 1 and 2. The last is 0 for a law that is not smooth.
  struct Moments {
    double share = 0;
    double first = 0;
    double second = 0;
  };

  explicit DelayCurve(const DurationLaw& law);

  /// The arguments must be valid. Each thread remembers the latest results.
  [[nodiscard]] Moments until(double age, const Arguments& arguments) const;

 private:
  const DurationLaw* law_;
  std::vector<double> running_sums_;  // of each duration, or piece of a table, times its weight
};

/// Bins are joined within the cells origin + k * unit * 2^j, so the same ones whenever it is done.
struct Lattice {
  double origin = 0;
  double unit = 1;

  /// Whether the bins on both sides of `edge` become one, if no report will begin before `settled`.
  [[nodiscard]] bool joins(double begin, double edge, double end, double settled) const {
    constexpr double leeway = 1 + 1e-7;  // for rounding
    const double widest = std::min((settled - edge) / 16, (edge - origin) / 2) * leeway;
    if (!(widest > 0 && end - begin <= widest)) return false;
    const double width = std::ldexp(unit, std::ilogb(widest / unit));
    const double cells = (edge - origin) / width;
    return end - begin <= width * leeway && std::abs(cells - std::nearbyint(cells)) > 1e-6;
  }
};

struct BinWeight {
  double of_count = 0;
  double of_lag = 0;  // 0 for a law that is not smooth
};

// Bin i is the time after edges[i], up to edges[i + 1]. The first may be the start alone.

/// How many of the oldest bins had all but 1e-9 of their delays end by `settled`.
std::size_t bins_over(const DelayCurve& curve, const DelayCurve::Arguments& arguments,
                      std::span<const double> edges, double settled);

/// For the report from `begin` to the last edge. It leaves out the newest bins that add nothing.
void weigh_bins(const DelayCurve& curve, const DelayCurve::Arguments& arguments, bool smooth,
                std::span<const double> edges, double begin, std::vector<BinWeight>& weights);

// Real is a double, or a vector of them.

template <class Real>
Real even_lag(Real count, Real half_width) {
  return count * half_width;
}

/// Of two neighbouring bins as one.
template <class Real>
Real joined_lag(Real older_count, Real older_lag, Real newer_lag, Real newer_width) {
  return (older_lag + older_count * newer_width) + newer_lag;
}

/// For a law that is not smooth, the term of the lag is left out.
template <class Real>
Real add_reported(Real sum, Real count, Real of_count, Real lag, Real of_lag) {
  return sum + (count * of_count + lag * of_lag);
}

}  // namespace epijump
