#include <doctest/doctest.h>

#include "count_laws.hpp"
#include "engines/binomial/cells.hpp"
#include "engines/binomial/variates.hpp"
#include "simd/targets.hpp"

using namespace epijump;
using namespace epijump::testing;

namespace {

/// Three competing exits, a lone one, arrivals and a pairing; every other one has noise.
Net every_kind_of_arrow() {
  Net net;
  net.compartments = {"X", "Y"};
  const auto add = [&](std::vector<Change> inputs, std::vector<Change> changes) {
    Transition& transition = net.transitions.emplace_back();
    transition.inputs = std::move(inputs);
    transition.changes = std::move(changes);
    transition.noisy = net.transitions.size() % 2 == 1;
  };
  add({{0, 1}}, {{0, -1}, {1, 1}});
  add({{1, 1}}, {{1, -1}});
  add({{0, 1}}, {{0, -1}});
  add({}, {{0, 1}});
  add({{0, 3}, {1, 1}}, {{0, -2}, {1, -1}});
  add({{0, 1}}, {{0, -1}});
  return net;
}

/// Mostly of a size at which the samplers change their ways, and now and then extreme or zero.
double any_size(Generator& random, double least, double most) {
  const double kind = random.uniform();
  if (kind < 0.05) return 0;
  const double low = std::log(kind < 0.15 ? least : 0.01);
  return std::exp(low + random.uniform() * (std::log(kind < 0.25 ? most : 300) - low));
}

}  // namespace

TEST_CASE("cells side by side have the bits of the scalar scheme") {
  const Net net = every_kind_of_arrow();
  const Scheme scheme(net);
  for (const std::string& target : available_targets()) {
    CAPTURE(target);
    select_target(target);
    Generator random;
    Cells cells(scheme, 40, net.counts());
    std::vector<double> expected(cells.firings.size());
    std::vector<double> scratch(14);
    int differing = 0;
    for (int step = 0; step < 4000; ++step) {
      for (std::size_t cell = 0; cell < cells.width; ++cell) {
        std::array<double, 2> counts{};
        std::array<double, 6> rates{};
        std::array<double, 6> noises{};
        std::array<double, 6> firings{};
        for (std::size_t index = 0; index < 2; ++index)
          cells.slots[index * 40 + cell] = counts[index] = std::floor(any_size(random, 1, 0x1p52));
        for (std::size_t index = 0; index < 6; ++index) {
          cells.rates[index * 40 + cell] = rates[index] =
              any_size(random, 1e-300, step % 8 == 0 ? 1e308 : 1e15);
          cells.noises[index * 40 + cell] = noises[index] = any_size(random, 1e-200, 1e99) / 30;
        }
        scheme.draw(
            {cells.keys[cell] = random.next(), cells.lengths[cell] = 2 * random.open_uniform(),
             counts.data(), rates.data(), noises.data(), firings.data()},
            scratch);
        for (std::size_t index = 0; index < 6; ++index)
          expected[index * 40 + cell] = firings[index];
      }
      binomial_kernels().step_cells(cells);
      differing += std::ranges::equal(cells.firings, expected) ? 0 : 1;
    }
    CHECK(differing == 0);
  }
  select_target(available_targets().front());
}

TEST_CASE("keyed Poisson variates fit their law at every mean, with keys in a row") {
  for (const double mean : {0.01, 0.7, 29.99, 30.0, 47.3, 1e3, 1e6, 1e9, 1e12}) {
    CAPTURE(mean);
    std::uint32_t transition = 0;
    const auto draw = [&](Generator& /*random*/) {
      return keyed::poisson(keyed::offset(transition++, keyed::Purpose::Count), mean);
    };
    CHECK(CountLaw::poisson(mean).fit(draw) > smallest_p);
  }
}

TEST_CASE("keyed gamma variates") {
  for (const double shape : {0.05, 0.9, 1.0, 3.5, 400.0}) {
    CAPTURE(shape);
    const auto draw = [&](Generator& random) { return keyed::gamma(random.next(), shape); };
    const auto cdf = [&](double x) { return gsl_cdf_gamma_P(x, shape, 1); };
    CHECK(fit_p(draw, cdf, edges_around(shape, std::sqrt(shape), false), 500'000) > smallest_p);
  }
  const auto standard = [](Generator& random) {
    return (keyed::gamma(random.next(), 1e20) - 1e20) / 1e10;
  };
  CHECK(fit_p(standard, gsl_cdf_ugaussian_P, edges_around(0, 1, false)) > smallest_p);
}
