#include "math/linear_system.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace epijump::math {

void LinearSystem::reset(std::size_t size) {
  entries_.assign(size * size, 0);
  swaps_.resize(size);
}

bool LinearSystem::factorise() {
  const std::size_t width = size();
  for (std::size_t step = 0; step < width; ++step) {
    std::size_t best = step;
    for (std::size_t row = step + 1; row < width; ++row) {
      if (std::abs(entry(row, step)) > std::abs(entry(best, step))) best = row;
    }
    swaps_[step] = best;
    double* pivot_row = &entry(step, 0);
    if (best != step) std::swap_ranges(pivot_row, pivot_row + width, &entry(best, 0));
    if (!std::isnormal(pivot_row[step])) return false;

    const double reciprocal = 1 / pivot_row[step];
    for (std::size_t row = step + 1; row < width; ++row) {
      double* target = &entry(row, 0);
      const double multiple = target[step] *= reciprocal;
      if (multiple == 0) continue;  // most are, in a model of several patches
      for (std::size_t column = step + 1; column < width; ++column)
        target[column] -= multiple * pivot_row[column];
    }
  }
  return std::ranges::all_of(entries_, [](double value) { return std::isfinite(value); });
}

void LinearSystem::solve(std::span<double> values) const {
  const std::size_t width = size();
  const auto remainder = [&](std::size_t row, std::size_t first, std::size_t last) {
    double rest = values[row];
    for (std::size_t column = first; column < last; ++column)
      rest -= entries_[row * width + column] * values[column];
    return rest;
  };
  for (std::size_t row = 0; row < width; ++row) {
    std::swap(values[row], values[swaps_[row]]);
    values[row] = remainder(row, 0, row);
  }
  for (std::size_t row = width; row-- > 0;)
    values[row] = remainder(row, row + 1, width) / entries_[row * width + row];
}

}  // namespace epijump::math
