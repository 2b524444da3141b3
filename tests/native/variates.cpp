#include "random/variates.hpp"

#include <doctest/doctest.h>

#include "fits.hpp"
#include "random/durations.hpp"

using namespace epijump;
using namespace epijump::testing;

TEST_CASE("a generator can be wound back") {
  const Generator start = Generator::seeded(7, 3);
  Generator random = start;
  for (int step = 0; step < 100; ++step) random.next();
  random.rewind(100);
  CHECK(random.words == start.words);
}

TEST_CASE("normal and exponential variates") {
  CHECK(fit_p(standard_normal, gsl_cdf_ugaussian_P, edges_around(0, 1, false), 2'000'000) >
        smallest_p);
  const auto exponential = [](Generator& random) { return random.exponential(); };
  CHECK(fit_p(
            exponential, [](double x) { return gsl_cdf_exponential_P(x, 1); },
            edges_around(5, 1, false)) > smallest_p);
}

TEST_CASE("gamma variates") {
  for (const double shape : {0.05, 0.9, 1.0, 3.5, 400.0}) {
    CAPTURE(shape);
    const auto draw = [&](Generator& random) { return standard_gamma(random, shape); };
    const auto edges = edges_around(shape, std::sqrt(shape), false);
    CHECK(fit_p(draw, [&](double x) { return gsl_cdf_gamma_P(x, shape, 1); }, edges) > smallest_p);
    CHECK(fit_p(
              draw, [&](double x) { return gsl_cdf_gamma_P(x, 1.05 * shape + 0.01, 1); }, edges) <
          smallest_p);
  }
}

TEST_CASE("Poisson variates") {
  for (const double mean : {0.3, 9.99, 10.0, 37.0, 5000.0}) {
    CAPTURE(mean);
    const auto draw = [&](Generator& random) { return poisson(random, mean); };
    const auto fit = [&](double law) {
      const auto cdf = [&](double x) { return gsl_cdf_poisson_P(static_cast<unsigned>(x), law); };
      return fit_p(draw, cdf, edges_around(mean, std::sqrt(mean), true));
    };
    CHECK(fit(mean) > smallest_p);
    CHECK(fit(1.05 * mean) < smallest_p);
  }
}

TEST_CASE("geometric variates") {
  const auto cdf = [](double x) { return gsl_cdf_geometric_P(static_cast<unsigned>(x) + 1, 0.1); };
  CHECK(fit_p([](Generator& random) { return geometric(random, 0.1); }, cdf,
              edges_around(9, 9, true)) > smallest_p);
}

TEST_CASE("a gamma stay, given an age in its bulk or its tail") {
  Durations durations;
  for (const double age : {1.0, 14.0}) {
    const auto draw = [&](Generator& random) {
      return durations.draw({Law::Gamma, {}, {}}, {3, 2, 0, 0}, 0, age, random);
    };
    const auto cdf = [&](double x) {
      return std::max(1 - gsl_cdf_gamma_Q(x, 3, 2) / gsl_cdf_gamma_Q(age, 3, 2), 0.0);
    };
    CHECK(fit_p(draw, cdf, edges_around(age + 10, 2, false)) > smallest_p);
  }
}
