#include <doctest/doctest.h>

#include "count_laws.hpp"
#include "random/binomial_law.hpp"
#include "random/variates.hpp"

using namespace epijump;
using namespace epijump::testing;

namespace {

constexpr std::array means{0.01, 0.7, 9.99, 10.0, 29.99, 30.0, 47.3, 1e3, 1e6, 1e9, 1e12};

}  // namespace

TEST_CASE("Poisson variates fit their law at every mean") {
  for (const double mean : means) {
    CAPTURE(mean);
    const CountLaw law = CountLaw::poisson(mean);
    CHECK(law.fit([&](Generator& random) { return poisson(random, mean); }) > smallest_p);
    const double wrong = mean + 0.03 * std::sqrt(mean);
    CHECK(law.fit([&](Generator& random) { return poisson(random, wrong); }) < smallest_p);
  }
}

TEST_CASE("binomial variates fit their law at every mean") {
  for (const double mean : means) {
    for (const double trials :
         {std::ceil(1.1 * mean), std::ceil(2 * mean), std::ceil(50 * mean), 0x1p53}) {
      CAPTURE(mean);
      CAPTURE(trials);
      const CountLaw law = CountLaw::binomial(trials, mean / trials);
      CHECK(law.fit([&](Generator& random) { return binomial(random, trials, mean / trials); }) >
            smallest_p);
    }
  }
}

TEST_CASE("the fit notices a missing tail") {
  const auto clipped = [](Generator& random) {
    return std::min(binomial(random, 4e4, 0.5), 20370.0);
  };
  CHECK(CountLaw::binomial(4e4, 0.5).fit(clipped) < smallest_p);
}

TEST_CASE("half of 2^53 trials is normal, and as often odd as even") {
  const double deviation = std::sqrt(0x1p51);
  const auto draw = [](Generator& random) { return binomial(random, 0x1p53, 0.5); };
  const auto standard = [&](Generator& random) { return (draw(random) - 0x1p52) / deviation; };
  CHECK(fit_p(standard, gsl_cdf_ugaussian_P, edges_around(0, 1, false)) > smallest_p);
  const auto last_bits = [&](Generator& random) { return std::fmod(draw(random), 4); };
  CHECK(fit_p(last_bits, [](double x) { return (x + 1) / 4; }, {0, 1, 2}) > smallest_p);
}

TEST_CASE("binomial variates at the limits") {
  Generator random;
  CHECK(binomial(random, 0, 0.3) == 0);
  CHECK(binomial(random, 7, 0) == 0);
  CHECK(binomial(random, 7, -1e-17) == 0);
  CHECK(binomial(random, 7, math::not_a_number) == 0);
  CHECK(binomial(random, 0x1p53, 1) == 0x1p53);
  CHECK(binomial(random, 7, 1 + 1e-15) == 7);
}

TEST_CASE("the ratio of binomial masses keeps its digits far into the tails") {
  for (const auto& [n, p] : {std::pair{60.0, 0.5}, {1e3, 0.031}, {1e9, 0.2}, {0x1p128, 0x1p-122}}) {
    const binomial_law::Hat hat(n, p);
    for (const double step : {-1.0, 1.0}) {
      long double truth = 0;
      double worst = 0;
      // NOLINTNEXTLINE(bugprone-float-loop-counter): counts are doubles
      for (double k = hat.mode + step; k >= 0 && k <= n && truth > -100; k += step) {
        const double lower = std::min(k, k - step);
        truth += step * std::log((n - lower) * (p / (1.0L - p)) / (lower + 1));
        worst = std::max(worst, std::abs(binomial_law::log_mass_ratio(n, p, hat.mode, k) -
                                         static_cast<double>(truth)));
      }
      CHECK(worst < 1e-12 + 2e-14 * hat.deviation);
    }
  }
}

TEST_CASE("the binomial law lies between its squeeze and its hat") {
  // NOLINTNEXTLINE(bugprone-float-loop-counter): any such means will do
  for (double mean = binomial_law::inversion_limit; mean < 1e13; mean *= mean < 300 ? 1.013 : 3) {
    for (const double n : {std::ceil(2 * mean), std::ceil(7 * mean), 0x1p128}) {
      const binomial_law::Hat hat(n, mean / n);
      bool between = true;
      for (int point = 0; point < 3333; ++point) {
        const double u = -0.4999 + 0.0003 * point;
        const double k = hat.candidate(u);
        const double squeeze = 0.92 - 4.2 / hat.b - 1e-12;
        between = between && !hat.accepts(u, 1, k) &&
                  (!hat.surely_accepts(u, squeeze) || hat.accepts(u, squeeze, k));
      }
      CAPTURE(mean);
      CAPTURE(n);
      CHECK(between);
    }
  }
}
