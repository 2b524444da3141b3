#pragma once

#include <span>
#include <vector>

#include "engines/rates/reactions.hpp"

namespace epijump {

/// Tries the rates where a leap is likely to end, for laws whose derivatives say little of what
/// lies ahead: differences, steep powers, and rates that are zero now.
///
/// It looks before the leap is drawn. Judging a leap by its own draws would favour the quiet ones.
class LookAhead {
 public:
  LookAhead(State& state, Reactions& reactions, double epsilon);

  /// Whether the rates have such a law, given that they were last evaluated at the state.
  [[nodiscard]] bool needed() const;

  /// Whether every rate stays near its value, and near a straight line, for `length`. The counts
  /// move at `drift`, with the noise of reactions at `noisy_rates`. The state then needs a commit.
  bool smooth(std::span<const double> counts, std::span<const double> rates,
              std::span<const double> drift, std::span<const double> noisy_rates, double length);

 private:
  State& state_;
  Reactions& reactions_;
  double epsilon_;
  std::vector<double> noise_;  // scratch, like all below
  std::vector<double> probe_;
  std::vector<double> middle_;
  std::vector<double> above_;
  std::vector<double> below_;
};

}  // namespace epijump
