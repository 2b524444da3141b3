#pragma once

#include <optional>
#include <span>
#include <vector>

#include "model/patch_matrix.hpp"
#include "random/generator.hpp"

namespace epijump {

/// Tables for drawing a hop along one axis: from a row of a matrix to one of its columns. Each
/// lane, which is a position on the other axis, has weights of its own.
class Hops {
 public:
  struct Hop {
    std::size_t to;
    double entry;  // of the matrix
  };

  Hops(const PatchMatrix& matrix, std::size_t lanes)
      : matrix_(&matrix),
        stride_(matrix.uniform > 0 ? matrix.size() : matrix.value.size()),
        splits_(lanes * matrix.size()),
        running_(lanes * stride_) {}

  /// A hop weighs `weight(from, to, entry)`. Off the diagonal of a uniform matrix, whose rows share
  /// one table, it weighs `scale(from) * shared(to)` instead.
  template <class Weight, class Scale, class Shared>
  void fill(std::size_t lane, Weight weight, Scale scale, Shared shared) {
    const PatchMatrix& matrix = *matrix_;
    const std::size_t first = lane * stride_;
    double everyone = 0;
    if (matrix.uniform > 0) {
      for (std::size_t to = 0; to < stride_; ++to) running_[first + to] = everyone += shared(to);
      running_.close(row(lane, 0));
    }
    for (std::size_t from = 0; from < matrix.size(); ++from) {
      double away = matrix.uniform > 0 ? scale(from) * everyone : 0;
      for (std::size_t e = matrix.row_start[from]; e < matrix.row_start[from + 1]; ++e)
        running_[first + e] = away += weight(from, matrix.column[e], matrix.value[e]);
      if (matrix.uniform == 0) running_.close(row(lane, from));
      splits_[lane * matrix.size() + from] = {weight(from, from, matrix.diagonal[from]), away};
    }
  }

  /// A hop weighs its entry times the target's weight.
  void fill(std::size_t lane, std::span<const double> targets) {
    fill(
        lane, [&](std::size_t, std::size_t to, double entry) { return entry * targets[to]; },
        [&](std::size_t) { return matrix_->uniform; }, [&](std::size_t to) { return targets[to]; });
  }

  [[nodiscard]] double total(std::size_t lane, std::size_t from) const {
    const auto [home, away] = splits_[lane * matrix_->size() + from];
    return home + away;
  }

  /// The shared table includes each row's own column, and to draw that is to draw nothing.
  std::optional<Hop> draw(std::size_t lane, std::size_t from, Generator& random) const {
    const PatchMatrix& matrix = *matrix_;
    const auto [home, away] = splits_[lane * matrix.size() + from];
    if (!(away > 0) || random.uniform() * (home + away) < home)
      return Hop{from, matrix.diagonal[from]};
    const RunningRows::Row entries = row(lane, from);
    const double chance = random.uniform();
    const double target = chance * (matrix.uniform > 0 ? running_.total(entries) : away);
    const std::size_t entry =
        running_.find(entries, running_.start(entries, chance), target) - lane * stride_;
    if (matrix.uniform == 0) return Hop{matrix.column[entry], matrix.value[entry]};
    if (entry == from) return {};
    return Hop{entry, matrix.uniform};
  }

 private:
  struct Split {
    double home;
    double away;
  };

  [[nodiscard]] RunningRows::Row row(std::size_t lane, std::size_t from) const {
    const std::size_t first = lane * stride_;
    if (matrix_->uniform > 0) return {first, first + stride_};
    return {first + matrix_->row_start[from], first + matrix_->row_start[from + 1]};
  }

  const PatchMatrix* matrix_;
  std::size_t stride_;         // the entries of one lane
  std::vector<Split> splits_;  // [lane][from]
  RunningRows running_;
};

}  // namespace epijump
