#include "posterior/whitening.hpp"

#include <algorithm>
#include <ranges>
#include <utility>

namespace epijump::posterior {

Whitening::Whitening(Vector centre, std::vector<Block> blocks, Formulas precisions)
    : centre_(std::move(centre)),
      blocks_(std::move(blocks)),
      formulas_(std::move(precisions)),
      precisions_(formulas_.outputs.size()),
      by_precisions_(precisions_.size()) {
  for (Vector* own : {&moves_, &forces_, &variances_, &shifts_, &pulled_, &by_shifts_, &along_})
    own->resize(size());
}

void Whitening::project(const Matrix& matrix, const std::vector<Slot>& places, View from) {
  gathered_.resize(places.size());
  for (std::size_t at = 0; at < places.size(); ++at) gathered_[at] = from[places[at]];
  if (matrix.rows == 0) std::ranges::copy(gathered_, along_.begin());
  for (std::size_t row = 0; row < matrix.rows; ++row) along_[row] = dot(matrix.row(row), gathered_);
}

void Whitening::add_back(const Matrix& matrix, const std::vector<Slot>& places,
                         std::span<double> into) {
  gathered_.assign(places.size(), 0);
  for (std::size_t row = 0; row < matrix.rows; ++row)
    add_multiple(gathered_, along_[row], matrix.row(row));
  const Vector& found = matrix.rows == 0 ? along_ : gathered_;
  for (std::size_t at = 0; at < places.size(); ++at) into[places[at]] += found[at];
}

/// How the change in each prior's precision shifts its block, and through that the earlier ones.
void Whitening::shrink() {
  std::ranges::fill(forces_, 0);
  for (const Block& block : blocks_ | std::views::drop(1) | std::views::reverse) {
    const double precision = precisions_[block.scale];
    project(block.basis, block.members, forces_);
    for (std::size_t at = 0; at < block.members.size(); ++at) {
      const Slot own = block.members[at];
      variances_[own] = 1 / (block.information[at] + precision);
      const double force = along_[at] - (precision - block.reference) * block.offsets[at];
      shifts_[own] = force * variances_[own];
      along_[at] = -shifts_[own];
    }
    add_back(block.pulls, block.earlier, forces_);
  }
}

double Whitening::place(const Block& block, View scores) {
  double log_jacobian = 0;
  project(block.pulls, block.earlier, moves_);
  for (std::size_t at = 0; at < block.members.size(); ++at) {
    const Slot own = block.members[at];
    pulled_[own] = along_[at] * variances_[own];
    along_[at] = shifts_[own] - pulled_[own] + std::sqrt(variances_[own]) * scores[own];
    if (block.reference != 0) log_jacobian += 0.5 * math::log(variances_[own]);
  }
  add_back(block.basis, block.members, moves_);
  return log_jacobian;
}

double Whitening::map(View scores, std::span<double> point) {
  const auto move = [&] {
    for (std::size_t at = 0; at < size(); ++at) point[at] = centre_[at] + moves_[at];
  };
  std::ranges::fill(moves_, 0);
  const Block& first = blocks_.front();
  for (std::size_t at = 0; at < first.members.size(); ++at)
    variances_[first.members[at]] = 1 / first.information[at];
  double log_jacobian = place(first, scores);
  move();
  formulas_.evaluate(point, precisions_);
  if (formulas_.program.empty()) {  // the precisions never change, so nothing shifts
    for (const Block& block : blocks_ | std::views::drop(1))
      for (std::size_t at = 0; at < block.members.size(); ++at)
        variances_[block.members[at]] = 1 / (block.information[at] + precisions_[block.scale]);
  } else {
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
    by_precisions_[block.scale] +=
        variances_[own] * (along_[at] * pulled_[own] - 0.5 * (by_scores[own] * scores[own] + 1));
    along_[at] *= -variances_[own];
  }
  add_back(block.pulls, block.earlier, by_point);
}

void Whitening::pull_back_shrink() {
  std::ranges::fill(forces_, 0);
  for (const Block& block : blocks_ | std::views::drop(1)) {
    project(block.pulls, block.earlier, forces_);
    for (std::size_t at = 0; at < block.members.size(); ++at) {
      const Slot own = block.members[at];
      along_[at] = (by_shifts_[own] - along_[at]) * variances_[own];
      by_precisions_[block.scale] -= along_[at] * (shifts_[own] + block.offsets[at]);
    }
    add_back(block.basis, block.members, forces_);
  }
}

void Whitening::pull_back(View scores, std::span<double> by_point, std::span<double> by_scores) {
  std::ranges::fill(by_precisions_, 0);
  for (const Block& block : blocks_ | std::views::drop(1) | std::views::reverse)
    pull_back_place(block, scores, by_point, by_scores);
  if (!formulas_.program.empty()) {
    pull_back_shrink();
    formulas_.pull_back(by_precisions_, by_point);
  }
  pull_back_place(blocks_.front(), scores, by_point, by_scores);
}

}  // namespace epijump::posterior
