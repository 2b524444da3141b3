#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace epijump::math {

/// A small dense system of linear equations, solved by LU factors with partial pivoting.
///
/// GSL's solver is not used: it and its BLAS fuse multiplies and adds on some processors, and the
/// last digit of a solution can send a seeded run down another path. Here the order of operations
/// is fixed.
class LinearSystem {
 public:
  /// Starts a matrix of zeros.
  void reset(std::size_t size);
  [[nodiscard]] std::size_t size() const { return swaps_.size(); }
  double& entry(std::size_t row, std::size_t column) { return entries_[row * size() + column]; }

  /// Replaces the entries by the factors. False if the matrix is singular or not finite.
  bool factorise();
  /// Replaces a right-hand side by its solution, once factorise() has succeeded.
  void solve(std::span<double> values) const;

 private:
  std::vector<double> entries_;     // [row][column]
  std::vector<std::size_t> swaps_;  // the row with which each in turn changed places
};

}  // namespace epijump::math
