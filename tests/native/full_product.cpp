#include "simd/full_product.hpp"

#include <doctest/doctest.h>

#include "mixing/patch_matrix.hpp"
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
      multiply_full(size, columns.data(), std::array{Product{x.data(), product.data()}});
      CHECK(product == expected);
      const std::vector<double> zeros(size);
      std::vector<double> second(size);
      multiply_full(
          size, columns.data(),
          std::array{Product{zeros.data(), product.data()}, Product{x.data(), second.data()}});
      CHECK((product == zeros && second == expected));
    }
  }
  select_target(available_targets().front());
}

TEST_CASE("a table of any width is multiplied column by column") {
  const PatchMatrix matrix{{1, 2, 3}, 4, {0, 2, 2, 3}, {1, 2, 0}, {5, 6, 7}};
  for (const std::string& target : available_targets()) {
    select_target(target);
    Generator random = Generator::seeded(1, 1);
    for (std::size_t width = 1; width < 45; ++width) {
      std::vector<double> table(3 * width);
      std::vector<double> expected(table.size());
      for (std::size_t column = 0; column < width; ++column) {
        std::vector<double> x(3);
        for (std::size_t row = 0; row < 3; ++row)
          table[row * width + column] = x[row] = static_cast<double>(random.below(1000));
        std::vector<double> product;
        matrix.multiply(x, product);
        for (std::size_t row = 0; row < 3; ++row) expected[row * width + column] = product[row];
      }
      std::vector<double> found;
      matrix.multiply_columns(table, found);
      CHECK(found == expected);
    }
  }
  select_target(available_targets().front());
}
