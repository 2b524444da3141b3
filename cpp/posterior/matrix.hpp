#pragma once

// Dense algebra whose sums are in a fixed order. The last bits of BLAS depend on the processor.

#include <array>
#include <cstddef>
#include <span>
#include <vector>

namespace epijump::posterior {

using Vector = std::vector<double>;
using View = std::span<const double>;

inline double dot(View a, View b) {
  std::array<double, 8> sums{};
  std::size_t at = 0;
  for (; at + sums.size() <= a.size(); at += sums.size())
    for (std::size_t lane = 0; lane < sums.size(); ++lane)
      sums[lane] += a[at + lane] * b[at + lane];
  double rest = 0;
  for (; at < a.size(); ++at) rest += a[at] * b[at];
  return ((sums[0] + sums[2]) + (sums[4] + sums[6])) + ((sums[1] + sums[3]) + (sums[5] + sums[7])) +
         rest;
}

inline void add_multiple(std::span<double> sum, double factor, View term) {
  for (std::size_t at = 0; at < term.size(); ++at) sum[at] += factor * term[at];
}

/// Row by row.
struct Matrix {
  std::size_t rows = 0;
  std::size_t columns = 0;
  Vector entries;

  std::span<double> row(std::size_t at) { return {entries.data() + at * columns, columns}; }
  [[nodiscard]] View row(std::size_t at) const { return {entries.data() + at * columns, columns}; }
};

Matrix product(const Matrix& left, const Matrix& right);

/// The lower triangular R with R P R' = 1. It has no rows unless P is positive definite.
Matrix inverse_root(Matrix precision);

/// One sweep of Jacobi's rotations of pairs of rows, which keep R'R (Hestenes 1958). Returns the
/// greatest cosine that it met between two rows. Once that is 0, they are eigenvectors of R'R.
double orthogonalise(Matrix& matrix);

}  // namespace epijump::posterior
