#include <doctest/doctest.h>
#include <gsl/gsl_cdf.h>

#include <numeric>

#include "count_laws.hpp"
#include "engines/binomial/cells.hpp"
#include "engines/binomial/variates.hpp"
#include "simd/targets.hpp"

using namespace epijump;
using namespace epijump::testing;

namespace {

struct Binomial {
  double n;
  double p;

  [[nodiscard]] double deviation() const { return std::sqrt(n * p * (1 - p)); }
};

/// With a variance in this range, and a chance that is as often tiny as not.
Binomial any_law(Generator& random, double least, double most) {
  const double variance = least * std::pow(most / least, random.uniform());
  const double p = 0.5 * std::pow(random.open_uniform(), random.uniform() < 0.5 ? 1 : 9);
  return {std::ceil(variance / p / (1 - p)), p};
}

/// Calls `visit` with each count k, P(X <= k) and P(X > k), summed in long double.
template <class Visit>
void each_step(const Binomial& law, Visit visit) {
  const double reach = 60 + 13 * law.deviation();
  const double first = std::max(std::floor(law.n * law.p - reach), 0.0);
  std::vector<long double> below{1};
  double k = first;
  while (k < std::min(law.n * law.p + reach, law.n)) {
    below.push_back(below.back() * (law.n - k) * law.p / ((1.0L - law.p) * (k + 1)));
    k += 1;
  }
  std::vector<long double> above(below.size());
  std::exclusive_scan(below.rbegin(), below.rend(), above.rbegin(), 0.0L);
  std::partial_sum(below.begin(), below.end(), below.begin());
  for (std::size_t each = 0; each < below.size(); ++each) {
    visit(first + static_cast<double>(each), static_cast<double>(below[each] / below.back()),
          static_cast<double>(above[each] / below.back()));
  }
}

/// As a share of the error that is allowed for.
double worst_error(double least_variance, double most_variance) {
  Generator random;
  double worst = 0;
  for (int trial = 0; trial < 1500; ++trial) {
    const Binomial law = any_law(random, least_variance, most_variance);
    each_step(law, [&](double k, double below, double above) {
      const double w = below < 0.5 ? gsl_cdf_ugaussian_Pinv(below) : gsl_cdf_ugaussian_Qinv(above);
      if (!(std::abs(w) < 8.5 && quantile::series_holds(0.97 * w, std::pow(law.deviation(), 2))))
        return;
      const double error = quantile::series(w, law.p, law.deviation()) - (k + 1 - law.n * law.p);
      worst = std::max(worst, std::abs(error) / quantile::series_error(w, law.deviation()));
    });
  }
  return worst;
}

}  // namespace

TEST_CASE("the series for a quantile is well within its bound") {
  CHECK(worst_error(quantile::least_variance, 12) < 2.0 / 3);
  CHECK(worst_error(12, 300) < 2.0 / 3);
  CHECK(worst_error(300, 1e4) < 2.0 / 3);
}

TEST_CASE("a quantile changes just where the distribution function says") {
  Generator random;
  int wrong = 0;
  for (int trial = 0; trial < 300; ++trial) {
    const Binomial law = any_law(random, 0.01, 2000);
    each_step(law, [&](double k, double below, double above) {
      if (std::min(below, above) < 1e-11) return;
      const double hair = 1e-9 * std::min(below, above) + 1e-13;
      wrong += quantile::of_binomial(below - hair, law.n, law.p) == k ? 0 : 1;
      wrong += quantile::of_binomial(below + hair, law.n, law.p) == k + 1 ? 0 : 1;
    });
  }
  CHECK(wrong == 0);
}

TEST_CASE("keyed binomial variates fit their law") {
  for (const Binomial law :
       {Binomial{1, 0.3}, Binomial{17, 0.5}, Binomial{40, 0.93}, Binomial{700, 0.03},
        Binomial{3e4, 0.8}, Binomial{3.9e9, 0.5}, Binomial{4.1e9, 0.5}}) {
    CAPTURE(law.n);
    const auto draw = [&](Generator& random) {
      return keyed::binomial(random.next(), law.n, law.p);
    };
    CHECK(CountLaw::binomial(law.n, law.p).fit(draw) > smallest_p);
  }
}

TEST_CASE("no sure guess differs from the scalar draw, in rows of like cells") {
  Net net;
  net.compartments = {"X"};
  net.transitions.resize(3);
  for (std::size_t exit = 0; exit < 2; ++exit) {
    net.transitions[exit].inputs = {{0, 1}};
    net.transitions[exit].changes = {{0, -1}};
  }
  const Scheme scheme(net);
  constexpr std::size_t width = 136;
  for (const std::string& target : available_targets()) {
    CAPTURE(target);
    select_target(target);
    Generator random;
    Cells cells(scheme, width, 1);
    std::vector<double> scratch(7);
    int differing = 0;
    for (int step = 0; step < 12'000; ++step) {
      const Binomial law = any_law(random, 0.05, 1e6);
      const double count = std::min(law.n, 0x1p50);
      const double hazard = count * (step % 3 == 0 ? -std::log(law.p) : -std::log1p(-law.p));
      const double share = std::pow(random.uniform(), 4);
      const std::array rates{hazard * share, hazard * (1 - share), law.n * law.p};
      std::ranges::fill(cells.slots, count);
      for (std::size_t index = 0; index < 3; ++index)
        std::fill_n(&cells.rates[index * width], width, rates[index]);
      for (std::uint64_t& key : cells.keys) key = random.next();
      binomial_kernels().step_cells(cells);
      for (std::size_t cell = 0; cell < width; ++cell) {
        std::array<double, 3> firings{};
        scheme.draw({cells.keys[cell], 1, &count, rates.data(), rates.data(), firings.data()},
                    scratch);
        for (std::size_t index = 0; index < 3; ++index)
          differing += firings[index] == cells.firings[index * width + cell] ? 0 : 1;
      }
    }
    CHECK(differing == 0);
  }
  select_target(available_targets().front());
}
