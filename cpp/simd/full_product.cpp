#include "simd/full_product.hpp"

#include <algorithm>
#include <array>

#include "simd/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "simd/full_product.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using Tag = hn::ScalableTag<double>;
constexpr std::size_t lanes = hn::MaxLanes(Tag());

/// Some rows from `top` on. Neither the first row nor the last may be among them, since the entries
/// beside a diagonal one are read.
template <std::size_t Vectors, std::size_t Products>
void multiply_rows(std::size_t size, const double* columns, const Product* products,
                   std::size_t top) {
  const Tag tag;
  std::array<hn::Vec<Tag>, Vectors * Products> sums;
  sums.fill(hn::Zero(tag));
  for (std::size_t column = 0; column < size; ++column) {
    const double* entries = columns + column * (size - 1) + top - (column < top ? 1 : 0);
    const bool has_diagonal = column >= top && column < top + Vectors * lanes;
#pragma GCC unroll 8
    for (std::size_t v = 0; v < Vectors; ++v) {
      auto entry = hn::LoadU(tag, entries + v * lanes);
      if (has_diagonal) {
        const auto rows = hn::Iota(tag, 0) + hn::Set(tag, static_cast<double>(top + v * lanes));
        const auto diagonal = hn::Set(tag, static_cast<double>(column));
        entry = hn::IfThenElse(rows > diagonal, hn::LoadU(tag, entries + v * lanes - 1),
                               hn::IfThenElseZero(rows < diagonal, entry));
      }
#pragma GCC unroll 2
      for (std::size_t p = 0; p < Products; ++p)
        sums[v * Products + p] += entry * hn::Set(tag, products[p].x[column]);
    }
  }
#pragma GCC unroll 16
  for (std::size_t sum = 0; sum < sums.size(); ++sum)
    hn::StoreU(sums[sum], tag, products[sum % Products].result + top + sum / Products * lanes);
}

template <std::size_t Products>
void multiply(std::size_t size, const double* columns, const Product* products) {
  for (const auto [x, result] : std::span(products, Products)) {
    double first = 0;
    double last = 0;
    for (std::size_t column = 1; column < size; ++column) {
      first += columns[column * (size - 1)] * x[column];
      last += columns[column * (size - 1) - 1] * x[column - 1];
    }
    result[0] = first;
    result[size - 1] = last;
  }
  constexpr std::size_t vectors = 5;
  const bool large = size >= 2 + vectors * lanes;
  const std::size_t rows = large ? vectors * lanes : lanes;
  const auto multiply_block = large ? multiply_rows<vectors, Products> : multiply_rows<1, Products>;
  // The last block may overlap the one before it.
  for (std::size_t top = 1; top < size - 1; top += rows)
    multiply_block(size, columns, products, std::min(top, size - 1 - rows));
}

void multiply_all(std::size_t size, const double* columns, std::span<const Product> products) {
  (products.size() == 1 ? multiply<1> : multiply<2>)(size, columns, products.data());
}

}  // namespace
}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace epijump {

void multiply_full(std::size_t size, const double* columns, std::span<const Product> products) {
  EPIJUMP_SELECTED(multiply_all)(size, columns, products);
}

}  // namespace epijump
#endif
