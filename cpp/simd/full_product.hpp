#pragma once

#include <cstddef>
#include <span>

namespace epijump {

inline constexpr std::size_t smallest_full_product = 10;

struct Product {
  const double* x;
  double* result;
};

/// result = matrix * x, for a square matrix that is stored column by column without its diagonal.
/// Each sum is taken in the order of the columns, so every instruction set gives the same bits.
/// There are one or two products: fetching the matrix takes most of the time, and two share that.
void multiply_full(std::size_t size, const double* columns, std::span<const Product> products);

}  // namespace epijump
