#pragma once

#include <cstddef>

namespace epijump {

inline constexpr std::size_t smallest_full_product = 10;

/// product = matrix * x, for a square matrix that is stored column by column without its diagonal.
/// Each sum is taken in the order of the columns, so every instruction set gives the same bits.
void multiply_full(std::size_t size, const double* columns, const double* x, double* product);

}  // namespace epijump
