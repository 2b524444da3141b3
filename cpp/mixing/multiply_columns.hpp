#pragma once

#include <cstddef>

#include "mixing/patch_matrix.hpp"

namespace epijump {

/// product = matrix * x, for tables [row][column] that are `width` wide. With `diagonal_last` each
/// column has the bits of PatchMatrix::multiply, and otherwise of PatchMatrix::multiply_columns.
void multiply_columns(const PatchMatrix& matrix, bool diagonal_last, std::size_t width,
                      const double* x, double* product);

}  // namespace epijump
