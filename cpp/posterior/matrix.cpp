#include "posterior/matrix.hpp"

#include <algorithm>
#include <cmath>

namespace epijump::posterior {

Matrix product(const Matrix& left, const Matrix& right) {
  Matrix made{left.rows, right.columns, Vector(left.rows * right.columns)};
  for (std::size_t row = 0; row < left.rows; ++row) {
    for (std::size_t inner = 0; inner < left.columns; ++inner) {
      const double factor = left.row(row)[inner];
      if (factor != 0) add_multiple(made.row(row), factor, right.row(inner));
    }
  }
  return made;
}

Matrix inverse_root(Matrix precision) {
  const std::size_t size = precision.rows;
  Matrix inverse{size, size, Vector(size * size)};
  for (std::size_t at = 0; at < size; ++at) {
    const std::span<double> root = precision.row(at);  // which becomes a row of Cholesky's factor
    const std::span<double> row = inverse.row(at);
    for (std::size_t before = 0; before < at; ++before) {
      const View other = precision.row(before);
      root[before] = (root[before] - dot(root.first(before), other)) / other[before];
      add_multiple(row, -root[before], inverse.row(before).first(before + 1));
    }
    root[at] = std::sqrt(root[at] - dot(root.first(at), root));
    if (!(root[at] > 0 && std::isfinite(root[at]))) return {};
    row[at] = 1;
    for (double& entry : row.first(at + 1)) entry /= root[at];
  }
  return inverse;
}

double orthogonalise(Matrix& matrix) {
  Vector squares(matrix.rows);
  for (std::size_t at = 0; at < matrix.rows; ++at)
    squares[at] = dot(matrix.row(at), matrix.row(at));
  double greatest = 0;
  for (std::size_t first = 0; first < matrix.rows; ++first) {
    for (std::size_t second = first + 1; second < matrix.rows; ++second) {
      const std::span<double> a = matrix.row(first);
      const std::span<double> b = matrix.row(second);
      const double inner = dot(a, b);
      const double overlap = std::abs(inner) / std::sqrt(squares[first] * squares[second]);
      if (!(overlap > 1e-14)) continue;
      greatest = std::max(greatest, overlap);
      const double cotangent = (squares[second] - squares[first]) / (2 * inner);  // of twice it
      const double tangent = std::copysign(1.0, cotangent) /
                             (std::abs(cotangent) + std::sqrt(1 + cotangent * cotangent));
      const double cosine = 1 / std::sqrt(1 + tangent * tangent);
      const double sine = cosine * tangent;
      for (std::size_t at = 0; at < a.size(); ++at) {
        const double old = a[at];
        a[at] = cosine * old - sine * b[at];
        b[at] = sine * old + cosine * b[at];
      }
      squares[first] -= tangent * inner;
      squares[second] += tangent * inner;
    }
  }
  return greatest;
}

}  // namespace epijump::posterior
