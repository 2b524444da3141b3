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
template <std::size_t Vectors>
void multiply_rows(std::size_t size, const double* columns, const double* x, double* product,
                   std::size_t top) {
  const Tag tag;
  std::array<hn::Vec<Tag>, Vectors> sums;
  sums.fill(hn::Zero(tag));
  for (std::size_t column = 0; column < size; ++column) {
    const double* entries = columns + column * (size - 1) + top;
    const auto factor = hn::Set(tag, x[column]);
    if (column < top || column >= top + Vectors * lanes) {
      entries -= column < top ? 1 : 0;
#pragma GCC unroll 8
      for (std::size_t v = 0; v < Vectors; ++v)
        sums[v] = sums[v] + hn::LoadU(tag, entries + v * lanes) * factor;
      continue;
    }
    const auto diagonal = hn::Set(tag, static_cast<double>(column - top));
#pragma GCC unroll 8
    for (std::size_t v = 0; v < Vectors; ++v) {
      const auto rows = hn::Iota(tag, static_cast<double>(v * lanes));
      const auto entry = hn::IfThenElse(rows < diagonal, hn::LoadU(tag, entries + v * lanes),
                                        hn::LoadU(tag, entries + v * lanes - 1));
      sums[v] = sums[v] + hn::IfThenZeroElse(rows == diagonal, entry * factor);
    }
  }
#pragma GCC unroll 8
  for (std::size_t v = 0; v < Vectors; ++v) hn::StoreU(sums[v], tag, product + top + v * lanes);
}

/// All rows but the first and the last. The final block may overlap the one before it.
template <std::size_t Vectors>
void multiply_blocks(std::size_t size, const double* columns, const double* x, double* product) {
  constexpr std::size_t rows = Vectors * lanes;
  for (std::size_t top = 1; top < size - 1; top += rows)
    multiply_rows<Vectors>(size, columns, x, product, std::min(top, size - 1 - rows));
}

void multiply(std::size_t size, const double* columns, const double* x, double* product) {
  double first = 0;
  double last = 0;
  for (std::size_t column = 1; column < size; ++column) {
    first += columns[column * (size - 1)] * x[column];
    last += columns[column * (size - 1) - 1] * x[column - 1];
  }
  product[0] = first;
  product[size - 1] = last;
  if (size >= 2 + 5 * lanes) {
    multiply_blocks<5>(size, columns, x, product);
  } else {
    multiply_blocks<1>(size, columns, x, product);
  }
}

}  // namespace
}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace epijump {

void multiply_full(std::size_t size, const double* columns, const double* x, double* product) {
  EPIJUMP_SELECTED(multiply)(size, columns, x, product);
}

}  // namespace epijump
#endif
