#pragma once

// A map from scores z, which are nearly standard normal under a posterior, to its coordinates x.
// docs/internals/fitting.md explains it.

#include <vector>

#include "posterior/formulas.hpp"

namespace epijump::posterior {

/// Coordinates that are normal given those of earlier blocks, and independent in `basis`.
struct Block {
  std::vector<Slot> members;
  std::vector<Slot> earlier;
  Matrix basis;        // [direction, member]. Without rows, each member is a direction.
  Matrix pulls;        // [direction, earlier]: the precision between the two
  Matrix squares;      // of the same with the last earlier block's directions, if its prior varies
  Vector information;  // each direction's precision, without that of its prior
  Vector offsets;      // of the centre from the prior's mean, along each direction
  Slot scale = 0;      // which of the `precisions` its prior has
  double reference = 0;  // that precision at the centre
};

class Whitening {
 public:
  /// The `precisions` read only the members of the first block.
  Whitening(Vector centre, std::vector<Block> blocks, Formulas precisions);

  [[nodiscard]] std::size_t size() const { return centre_.size(); }

  /// Returns the logarithm of the Jacobian, but for a constant.
  double map(View scores, std::span<double> point);

  /// From a gradient by the last point, which it spoils, to one by its scores with the Jacobian's.
  void pull_back(View scores, std::span<double> by_point, std::span<double> by_scores);

 private:
  [[nodiscard]] bool varies() const { return !formulas_.program.empty(); }
  void shrink();
  double place(const Block& block, View scores);
  void pull_back_place(const Block& block, View scores, std::span<double> by_point,
                       std::span<double> by_scores);
  void pull_back_shrink();

  /// `along_` from the entries of `from` at these places, and the reverse, which adds to `into`.
  void project(const Matrix& matrix, std::span<const Slot> places, View from);
  void add_back(const Matrix& matrix, std::span<const Slot> places, std::span<double> into);

  Vector centre_;
  std::vector<Block> blocks_;
  Formulas formulas_;
  Vector precisions_, by_precisions_;
  Vector moves_;   // of the point from the centre
  Vector forces_;  // on each coordinate from later blocks' priors; in reverse, derivatives by them
  // These are by direction, which has the place of a member.
  Vector variances_, shifts_, pulled_, by_shifts_, by_totals_;
  Vector gains_;             // in information, as the next block leaves less room
  Vector along_, gathered_;  // for one block
};

}  // namespace epijump::posterior
