#include "simd/full_product.hpp"

#include <doctest/doctest.h>

#include "random/generator.hpp"
#include "simd/targets.hpp"

using namespace epijump;

TEST_CASE("a full product has the bits of plain sums, at every size") {
  for (const std::string& target : available_targets()) {
    select_target(target);
    Generator random = Generator::seeded(1, 1);
    for (std::size_t size = smallest_full_product; size < 100; ++size) {
      std::vector<double> columns;
      std::vector<double> x(size);
      std::vector<double> expected(size);
      for (std::size_t column = 0; column < size; ++column) {
        x[column] = random.uniform();
        for (std::size_t row = 0; row < size; ++row) {
          if (row != column) expected[row] += columns.emplace_back(random.uniform()) * x[column];
        }
      }
      std::vector<double> product(size);
      multiply_full(size, columns.data(), x.data(), product.data());
      CHECK(product == expected);
    }
  }
  select_target(available_targets().front());
}
