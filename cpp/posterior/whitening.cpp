#include "posterior/whitening.hpp"

#include <algorithm>
#include <ranges>
#include <utility>

namespace epijump::posterior {
namespace {

constexpr double least_kept = 0.05;  // of a direction's precision, whatever later blocks take

}  // namespace

Whitening::Whitening(Vector centre, std::vector<Block> blocks, Formulas precisions)
    : centre_(std::move(centre)),
      blocks_(std::move(blocks)),
      formulas_(std::move(precisions)),
      precisions_(formulas_.outputs.size()),
      by_precisions_(precisions_.size()) {
  for (Vector* own : {&moves_, &forces_, &variances_, &shifts_, &pulled_, &by_shifts_, &by_totals_,
                      &gains_, &along_})
    own->resize(size());
  for (const Block& block : blocks_)
    for (std::size_t at = 0; at < block.members.size(); ++at)
      variances_[block.members[at]] = 1 / (block.information[at] + block.reference);
}

void Whitening::project(const Matrix& matrix, std::span<const Slot> places, View from) {
  gathered_.resize(places.size());
  for (std::size_t at = 0; at < places.size(); ++at) gathered_[at] = from[places[at]];
  if (matrix.rows == 0) std::ranges::copy(gathered_, along_.begin());
  for (std::size_t row = 0; row < matrix.rows; ++row) along_[row] = dot(matrix.row(row), gathered_);
}

void Whitening::add_back(const Matrix& matrix, std::span<const Slot> places,
                         std::span<double> into) {
  gathered_.assign(places.size(), 0);
  for (std::size_t row = 0; row < matrix.rows; ++row)
    add_multiple(gathered_, along_[row], matrix.row(row));
  const Vector& found = matrix.rows == 0 ? along_ : gathered_;
  for (std::size_t at = 0; at < places.size(); ++at) into[places[at]] += found[at];
}

/// How the change in each prior's precision moves and narrows its block, and so the earlier ones.
void Whitening::shrink() {
  std::ranges::fill(forces_, 0);
  std::ranges::fill(gains_, 0);
  for (const Block& block : blocks_ | std::views::drop(1) | std::views::reverse) {
    const double precision = precisions_[block.scale];
    project(block.basis, block.members, forces_);
    for (std::size_t at = 0; at < block.members.size(); ++at) {
      const Slot own = block.members[at];
      const double total = block.information[at] + precision;
      variances_[own] = 1 / std::max(total + gains_[own], least_kept * total);
      const double force = along_[at] - (precision - block.reference) * block.offsets[at];
      shifts_[own] = force * variances_[own];
      along_[at] = -shifts_[own];
    }
    add_back(block.pulls, block.earlier, forces_);
    for (std::size_t at = 0; at < block.squares.rows; ++at) {
      const double information = block.information[at];
      along_[at] = 1 / (information + block.reference) - 1 / (information + precision);
    }
    if (block.squares.rows != 0) add_back(block.squares, block.earlier, gains_);
  }
}

double Whitening::place(const Block& block, View scores) {
  double log_jacobian = 0;
  project(block.pulls, block.earlier, moves_);
  for (std::size_t at = 0; at < block.members.size(); ++at) {
    const Slot own = block.members[at];
    pulled_[own] = along_[at] * variances_[own];
    along_[at] = shifts_[own] - pulled_[own] + std::sqrt(variances_[own]) * scores[own];
    if (varies()) log_jacobian += 0.5 * math::log(variances_[own]);
  }
  add_back(block.basis, block.members, moves_);
  return log_jacobian;
}

double Whitening::map(View scores, std::span<double> point) {
  const auto move = [&] {
    for (std::size_t at = 0; at < size(); ++at) point[at] = centre_[at] + moves_[at];
  };
  std::ranges::fill(moves_, 0);
  double log_jacobian = place(blocks_.front(), scores);
  if (varies()) {
    move();
    formulas_.evaluate(point, precisions_);
    shrink();
  }
  for (const Block& block : blocks_ | std::views::drop(1)) log_jacobian += place(block, scores);
  move();
  return log_jacobian;
}

void Whitening::pull_back_place(const Block& block, View scores, std::span<double> by_point,
                                std::span<double> by_scores) {
  project(block.basis, block.members, by_point);
  for (std::size_t at = 0; at < block.members.size(); ++at) {
    const Slot own = block.members[at];
    by_shifts_[own] = along_[at];
    by_scores[own] = along_[at] * std::sqrt(variances_[own]);
    by_totals_[own] =
        variances_[own] * (along_[at] * pulled_[own] - 0.5 * (by_scores[own] * scores[own] + 1));
    along_[at] *= -variances_[own];
  }
  add_back(block.pulls, block.earlier, by_point);
}

void Whitening::pull_back_shrink() {
  for (Vector* own : {&forces_, &by_precisions_}) std::ranges::fill(*own, 0);
  for (const Block& block : blocks_ | std::views::drop(1)) {
    project(block.squares, block.earlier, by_totals_);
    for (std::size_t at = 0; at < block.squares.rows; ++at) {
      const double total = block.information[at] + precisions_[block.scale];
      by_precisions_[block.scale] += along_[at] / (total * total);
    }
    project(block.pulls, block.earlier, forces_);
    for (std::size_t at = 0; at < block.members.size(); ++at) {
      const Slot own = block.members[at];
      along_[at] = (by_shifts_[own] - along_[at]) * variances_[own];
      const double by_total = by_totals_[own] - along_[at] * shifts_[own];
      const double total = block.information[at] + precisions_[block.scale];
      const bool least = total + gains_[own] < least_kept * total;
      by_precisions_[block.scale] +=
          (least ? least_kept : 1) * by_total - along_[at] * block.offsets[at];
      by_totals_[own] = least ? 0 : by_total;
    }
    add_back(block.basis, block.members, forces_);
  }
}

void Whitening::pull_back(View scores, std::span<double> by_point, std::span<double> by_scores) {
  for (const Block& block : blocks_ | std::views::drop(1) | std::views::reverse)
    pull_back_place(block, scores, by_point, by_scores);
  if (varies()) {
    pull_back_shrink();
    formulas_.pull_back(by_precisions_, by_point);
  }
  pull_back_place(blocks_.front(), scores, by_point, by_scores);
}

}  // namespace epijump::posterior
