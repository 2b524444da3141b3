#include "mixing/patch_matrix.hpp"

#include <algorithm>
#include <numeric>

namespace epijump {

PatchMatrix PatchMatrix::transposed() const {
  PatchMatrix result = *this;
  std::ranges::fill(result.row_start, 0);
  for (const std::uint32_t target : column) ++result.row_start[target + 1];
  std::partial_sum(result.row_start.begin(), result.row_start.end(), result.row_start.begin());
  std::vector<std::size_t> next = result.row_start;
  for (std::uint32_t row = 0; row < size(); ++row) {
    for (std::size_t e = row_start[row]; e < row_start[row + 1]; ++e) {
      const std::size_t place = next[column[e]]++;
      result.column[place] = row;
      result.value[place] = value[e];
    }
  }
  return result;
}

void PatchMatrix::multiply_off_diagonal(const std::vector<double>& x,
                                        std::vector<double>& product) const {
  product.resize(size());
  const double total = uniform > 0 ? std::accumulate(x.begin(), x.end(), 0.0) : 0;
  for (std::size_t row = 0; row < size(); ++row) {
    double sum = uniform > 0 ? uniform * (total - x[row]) : 0;
    for (std::size_t e = row_start[row]; e < row_start[row + 1]; ++e) {
      sum += value[e] * x[column[e]];
    }
    product[row] = sum;
  }
}

void PatchMatrix::multiply(const std::vector<double>& x, std::vector<double>& product) const {
  multiply_off_diagonal(x, product);
  for (std::size_t row = 0; row < size(); ++row) product[row] += diagonal[row] * x[row];
}

}  // namespace epijump
