// PatchMatrix::multiply_columns, in vectors. Each sum keeps its order, so every instruction set
// gives the same bits.

#include "mixing/multiply_columns.hpp"

#include <algorithm>
#include <array>

#include "simd/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "mixing/multiply_columns.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

/// The first few columns of tables that are `width` wide. Their sums stay in registers.
template <std::size_t Vectors, class Tag>
void multiply_strip(const PatchMatrix& matrix, bool diagonal_last, std::size_t width,
                    const double* x, double* product) {
  constexpr Tag tag;
  constexpr std::size_t lanes = hn::MaxLanes(tag);
  std::array<hn::Vec<Tag>, Vectors> totals;
  totals.fill(hn::Zero(tag));
  for (std::size_t row = 0; matrix.uniform > 0 && row < matrix.size(); ++row) {
    for (std::size_t v = 0; v < Vectors; ++v)
      totals[v] = totals[v] + hn::LoadU(tag, x + row * width + v * lanes);
  }
  for (std::size_t row = 0; row < matrix.size(); ++row) {
    const auto diagonal = hn::Set(tag, matrix.diagonal[row]);
    std::array<hn::Vec<Tag>, Vectors> sums;
#pragma GCC unroll 8
    for (std::size_t v = 0; v < Vectors; ++v) {
      const auto own = hn::LoadU(tag, x + row * width + v * lanes);
      sums[v] = diagonal_last ? hn::Zero(tag) : diagonal * own;
      if (matrix.uniform > 0) sums[v] = sums[v] + hn::Set(tag, matrix.uniform) * (totals[v] - own);
    }
    for (std::size_t e = matrix.row_start[row]; e < matrix.row_start[row + 1]; ++e) {
      const double* other = x + matrix.column[e] * width;
      const auto entry = hn::Set(tag, matrix.value[e]);
#pragma GCC unroll 8
      for (std::size_t v = 0; v < Vectors; ++v)
        sums[v] = sums[v] + entry * hn::LoadU(tag, other + v * lanes);
    }
#pragma GCC unroll 8
    for (std::size_t v = 0; v < Vectors; ++v) {
      if (diagonal_last) sums[v] = sums[v] + diagonal * hn::LoadU(tag, x + row * width + v * lanes);
      hn::StoreU(sums[v], tag, product + row * width + v * lanes);
    }
  }
}

void multiply_table(const PatchMatrix& matrix, bool diagonal_last, std::size_t width,
                    const double* x, double* product) {
  using Tag = hn::ScalableTag<double>;
  constexpr std::size_t lanes = hn::MaxLanes(Tag());
  constexpr std::array strips{multiply_strip<1, Tag>, multiply_strip<2, Tag>,
                              multiply_strip<3, Tag>, multiply_strip<4, Tag>};
  if (width < lanes) {
    for (std::size_t first = 0; first < width; ++first)
      multiply_strip<1, hn::CappedTag<double, 1>>(matrix, diagonal_last, width, x + first,
                                                  product + first);
    return;
  }
  for (std::size_t done = 0; done < width;) {
    const std::size_t vectors = std::clamp<std::size_t>((width - done) / lanes, 1, strips.size());
    const std::size_t first = std::min(done, width - lanes);  // the last may overlap the one before
    strips[vectors - 1](matrix, diagonal_last, width, x + first, product + first);
    done += vectors * lanes;
  }
}

}  // namespace
}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace epijump {

void multiply_columns(const PatchMatrix& matrix, bool diagonal_last, std::size_t width,
                      const double* x, double* product) {
  EPIJUMP_SELECTED(multiply_table)(matrix, diagonal_last, width, x, product);
}

void PatchMatrix::multiply_columns(const std::vector<double>& x,
                                   std::vector<double>& product) const {
  product.resize(x.size());
  epijump::multiply_columns(*this, false, x.size() / size(), x.data(), product.data());
}

}  // namespace epijump
#endif
