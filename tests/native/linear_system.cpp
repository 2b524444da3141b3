#include "math/linear_system.hpp"

#include <doctest/doctest.h>

#include "math/elementary.hpp"
#include "random/generator.hpp"

using namespace epijump;

namespace {

math::LinearSystem system_of(std::size_t size, const std::vector<double>& entries) {
  math::LinearSystem system;
  system.reset(size);
  for (std::size_t place = 0; place < entries.size(); ++place)
    system.entry(place / size, place % size) = entries[place];
  return system;
}

}  // namespace

TEST_CASE("a linear system finds the solution that its right-hand side was made from") {
  Generator random = Generator::seeded(1, 1);
  for (const std::size_t size : {1U, 2U, 3U, 7U, 40U, 200U}) {
    for (const double share_filled : {0.05, 1.0}) {
      CAPTURE(size);
      std::vector<double> truth(size);
      for (double& value : truth) value = random.uniform();
      std::vector<double> entries(size * size);
      std::vector<double> values(size);
      for (std::size_t row = 0; row < size; ++row) {
        for (std::size_t column = 0; column < size; ++column) {
          double& entry = entries[row * size + column];
          if (random.uniform() < share_filled) entry = random.uniform() - 0.5;
          // The large entries lie off the diagonal, so rows must change places.
          if (column == (row + 1) % size) entry = static_cast<double>(size);
          values[row] += entry * truth[column];
        }
      }
      math::LinearSystem system = system_of(size, entries);
      REQUIRE(system.factorise());
      system.solve(values);
      double worst = 0;
      for (std::size_t row = 0; row < size; ++row)
        worst = math::greater(worst, std::abs(values[row] - truth[row]));
      CHECK(worst < 1e-13);
    }
  }
}

TEST_CASE("a linear system refuses a matrix that is singular or not finite") {
  CHECK(!system_of(2, {1, 2, 2, 4}).factorise());
  for (const double bad : {math::infinity, math::not_a_number}) {
    for (std::size_t place = 0; place < 4; ++place) {
      std::vector<double> entries{1, 0, 0, 1};
      entries[place] = bad;
      CHECK(!system_of(2, entries).factorise());
    }
  }
}

TEST_CASE("a linear system rounds each product before it subtracts") {
  // The square of this is 1 - 2^-29 + 2^-60, whose last term only a fused operation keeps.
  const double near_one = 1 - 0x1p-30;
  CHECK(!system_of(2, {1, near_one, near_one, 1 - 0x1p-29}).factorise());

  math::LinearSystem system = system_of(2, {1, 0, near_one, 1});
  std::vector<double> values{near_one, 1 - 0x1p-29};
  REQUIRE(system.factorise());
  system.solve(values);
  CHECK(values[1] == 0);
}
