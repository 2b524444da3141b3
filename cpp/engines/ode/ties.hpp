#pragma once

#include <optional>
#include <span>
#include <vector>

#include "state/state.hpp"

namespace epijump {

/// The guards of one patch that meet at a point and cannot take their sides independently.
///
/// "A + B < 20" and "(A + B) / 20 < 1" hold together, and A < B with B < C implies A < C. So each
/// guard in turn takes the side that the earlier ones imply, or else follows its own weight.
class Ties {
 public:
  /// One choice of sides: a bit for each of `weights()`.
  struct Corner {
    std::uint64_t above;
    double share;  // of the time
  };

  /// For guards that the solution touches, once the patch has been surveyed.
  Ties(State& state, std::size_t patch, std::span<const Boundary* const> guards);

  /// Whether two surveyed boundaries that meet are one, facing either way.
  static bool coincide(State& state, std::size_t patch, const Boundary& one, const Boundary& other);

  [[nodiscard]] std::size_t patch() const { return patch_; }
  /// The weights of the guards that have a tie.
  [[nodiscard]] const std::vector<Slot>& weights() const { return weights_; }
  /// An earlier guard that is this one, written another way.
  [[nodiscard]] std::optional<std::size_t> twin(std::size_t guard) const { return twins_[guard]; }
  /// Whether the solution stays on this guard as long as it stays on the earlier ones.
  [[nodiscard]] bool dependent(std::size_t guard) const { return dependent_[guard]; }

  /// The possible choices, given the weights in a patch's slots. None if no tie makes a difference.
  /// False if there are too many.
  bool list_corners(const double* slots, std::vector<Corner>& corners) const;

 private:
  /// A gap that is a sum of multiples of earlier gaps, as bits by the sign of each multiple.
  struct Sum {
    std::uint64_t positive = 0;
    std::uint64_t negative = 0;
  };
  struct Term {
    std::size_t guard;
    double multiple;
  };

  void tie(std::size_t guard, std::initializer_list<Term> terms,
           std::span<const Boundary* const> guards);
  [[nodiscard]] double share_above(std::size_t bit, std::uint64_t above, double own) const;

  std::size_t patch_;
  bool too_many_ = false;
  std::vector<std::optional<std::size_t>> twins_;  // by guard
  std::vector<bool> dependent_;
  std::vector<Slot> weights_;           // by bit, in the order in which sides are chosen
  std::vector<std::vector<Sum>> sums_;  // by bit
};

}  // namespace epijump
