#pragma once

#include <algorithm>
#include <optional>
#include <span>
#include <vector>

#include "mixing/patch_matrix.hpp"
#include "random/generator.hpp"

namespace epijump {

/// Tables for drawing where a contact leads along one axis: from a row of a matrix to one of its
/// columns. Each lane, which is a position on the other axis, has weights of its own.
class ContactTables {
 public:
  struct Contact {
    std::size_t to;
    double entry;  // of the matrix
  };

  /// The weights of a choice between the diagonal and the rest of its row.
  struct Split {
    double home;
    double away;
  };

  /// Which fill() gives the weights.
  enum class Weights : std::uint8_t { ByContact, ByTarget };

  ContactTables(const PatchMatrix& matrix, std::size_t lanes, Weights weights)
      : matrix_(&matrix),
        lanes_(lanes),
        stride_(matrix.uniform > 0 ? matrix.size() : matrix.value.size()),
        splits_(lanes * matrix.size()),
        targets_(weights == Weights::ByTarget && has_short_rows(matrix) ? splits_.size() : 0),
        running_(targets_.empty() ? lanes * stride_ : 0) {}

  /// A contact weighs `weight(from, to, entry)`. Off the diagonal of a uniform matrix, whose rows
  /// share one table, it weighs `scale(from) * shared(to)` instead.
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
      splits_[from * lanes_ + lane] = {weight(from, from, matrix.diagonal[from]), away};
    }
  }

  /// A contact weighs its entry times the target's weight.
  void fill(std::size_t lane, std::span<const double> targets) {
    if (!targets_.empty()) {
      keep_targets(lane, targets);
      return;
    }
    fill(
        lane, [&](std::size_t, std::size_t to, double entry) { return entry * targets[to]; },
        [&](std::size_t) { return matrix_->uniform; }, [&](std::size_t to) { return targets[to]; });
  }

  [[nodiscard]] Split split(std::size_t lane, std::size_t from) const {
    return splits_[from * lanes_ + lane];
  }
  [[nodiscard]] double total(std::size_t lane, std::size_t from) const {
    const auto [home, away] = split(lane, from);
    return home + away;
  }

  /// Starts loading what a draw will read.
  void fetch(std::size_t lane, std::size_t from) const {
    __builtin_prefetch(&splits_[from * lanes_ + lane]);
    if (targets_.empty()) return;
    __builtin_prefetch(&targets_[lane * matrix_->size()]);
    __builtin_prefetch(&targets_[(lane + 1) * matrix_->size() - 1]);
  }

  /// The same for a draw in whichever lane, if they are few.
  void fetch_any_lane(std::size_t from) const {
    for (std::size_t lane = 0; lane < std::min<std::size_t>(lanes_, 16); lane += 4)
      __builtin_prefetch(&splits_[from * lanes_ + lane]);
  }

  std::optional<Contact> draw(std::size_t lane, std::size_t from, Generator& random) const {
    const auto [home, away] = split(lane, from);
    if (!(away > 0) || random.uniform() * (home + away) < home)
      return Contact{from, matrix_->diagonal[from]};
    return draw_away(lane, from, random);
  }

  /// Draws off the diagonal. The shared table includes each row's own column, and to draw that is
  /// to draw nothing.
  std::optional<Contact> draw_away(std::size_t lane, std::size_t from, Generator& random) const {
    const PatchMatrix& matrix = *matrix_;
    const double away = split(lane, from).away;
    const double chance = random.uniform();
    if (!targets_.empty()) return add_up_to(lane, from, chance * away);
    const std::size_t first = lane * stride_;
    if (matrix.uniform == 0) {
      const std::size_t entry = matrix.draw(from, running_, away, chance, first);
      return Contact{matrix.column[entry], matrix.value[entry]};
    }
    const RunningRows::Row all = row(lane, from);
    const std::size_t to =
        running_.find(all, running_.start(all, chance), chance * running_.total(all)) - first;
    if (to == from) return {};
    return Contact{to, matrix.uniform};
  }

 private:
  // Adding up a short row at each draw is as quick as searching its sums, and without those the
  // tables of many lanes stay in the cache.
  static bool has_short_rows(const PatchMatrix& matrix) {
    const auto is_long = [](std::size_t first, std::size_t last) { return last - first >= 32; };
    return matrix.uniform == 0 &&
           std::ranges::adjacent_find(matrix.row_start, is_long) == matrix.row_start.end();
  }

  void keep_targets(std::size_t lane, std::span<const double> targets) {
    const PatchMatrix& matrix = *matrix_;
    std::ranges::copy(targets, &targets_[lane * matrix.size()]);
    for (std::size_t from = 0; from < matrix.size(); ++from) {
      double away = 0;
      for (std::size_t e = matrix.row_start[from]; e < matrix.row_start[from + 1]; ++e)
        away += matrix.value[e] * targets[matrix.column[e]];
      splits_[from * lanes_ + lane] = {matrix.diagonal[from] * targets[from], away};
    }
  }

  [[nodiscard]] Contact add_up_to(std::size_t lane, std::size_t from, double target) const {
    const PatchMatrix& matrix = *matrix_;
    const double* targets = &targets_[lane * matrix.size()];
    std::size_t entry = matrix.row_start[from];
    double sum = 0;
    for (std::size_t e = entry; e + 1 < matrix.row_start[from + 1]; ++e) {
      sum += matrix.value[e] * targets[matrix.column[e]];
      entry += sum <= target ? 1 : 0;
    }
    return {matrix.column[entry], matrix.value[entry]};
  }

  [[nodiscard]] RunningRows::Row row(std::size_t lane, std::size_t from) const {
    const std::size_t first = lane * stride_;
    if (matrix_->uniform > 0) return {first, first + stride_};
    return {first + matrix_->row_start[from], first + matrix_->row_start[from + 1]};
  }

  const PatchMatrix* matrix_;
  std::size_t lanes_;
  std::size_t stride_;           // the entries of one lane
  LargeVector<Split> splits_;    // [from][lane]
  LargeVector<double> targets_;  // [lane][to], in place of `running_` if rows are short
  RunningRows running_;
};

}  // namespace epijump
