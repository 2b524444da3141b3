#include "model/patch_matrix.hpp"

#include <algorithm>
#include <array>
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

void PatchMatrix::multiply_columns(const std::vector<double>& x,
                                   std::vector<double>& product) const {
  const std::size_t width = x.size() / size();
  product.resize(x.size());
  // A few columns at a time keep their sums in registers.
  const auto multiply_from = [&]<std::size_t count>(std::size_t first) {
    std::array<double, count> totals{};
    for (std::size_t row = 0; uniform > 0 && row < size(); ++row) {
      for (std::size_t c = 0; c < count; ++c) totals[c] += x[row * width + first + c];
    }
    for (std::size_t row = 0; row < size(); ++row) {
      const double* own = &x[row * width + first];
      std::array<double, count> sums{};
      for (std::size_t c = 0; c < count; ++c)
        sums[c] = diagonal[row] * own[c] + (uniform > 0 ? uniform * (totals[c] - own[c]) : 0);
      for (std::size_t e = row_start[row]; e < row_start[row + 1]; ++e) {
        const double* other = &x[column[e] * width + first];
#pragma GCC unroll 8
        for (std::size_t c = 0; c < count; ++c) sums[c] += value[e] * other[c];
      }
      std::ranges::copy(sums, &product[row * width + first]);
    }
  };
  std::size_t first = 0;
  for (; first + 8 <= width; first += 8) multiply_from.operator()<8>(first);
  for (; first + 2 <= width; first += 2) multiply_from.operator()<2>(first);
  if (first < width) multiply_from.operator()<1>(first);
}

}  // namespace epijump
