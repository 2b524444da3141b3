#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "engines/direct/draws.hpp"
#include "engines/lanes/plan.hpp"
#include "state/state.hpp"

namespace epijump {

/// The inner loop of OnePatchDirect: a run of steps in which nothing out of the ordinary happens.
class PlainSteps {
 public:
  explicit PlainSteps(State& state);

  [[nodiscard]] const std::vector<Term>& terms() const { return terms_; }

  /// Takes up to `most` steps from `time`, and returns how many. Stops before a step that passes
  /// `horizon`, is in doubt or may be an error, and after one that raises the alarm.
  std::size_t run(Draws& draws, std::size_t most, double horizon, double& time);
  /// The time of the step before which run() stopped, if that is valid but too late. Else NaN.
  [[nodiscard]] double late_step() const { return late_step_; }

 private:
  using Loop = std::size_t (PlainSteps::*)(const Draws&, std::size_t, double, double&);

  /// Unrolled for `Terms` terms, unless that is 0. `Plain`: no subexpressions, so no alarm.
  template <std::size_t Terms, bool Plain>
  std::size_t loop(const Draws& draws, std::size_t most, double horizon, double& time);

  /// Goes on while guessing pays. Sets `blocked` if the next step is late or unusual.
  std::size_t guess_steps(Draws& draws, std::size_t most, double horizon, double& time,
                          bool& blocked);

  State& state_;
  const DirectKernels& kernels_ = direct_kernels();
  std::vector<Term> terms_;
  double growth_;
  std::size_t most_changes_ = 0;  // that one firing makes
  std::vector<Change> changes_;   // [transition][most_changes_], padded with zeros
  Loop loop_;
  double late_step_ = math::not_a_number;

  // These choose between two ways to the same steps, so they are no part of the saved state.
  std::unique_ptr<GuessedSteps> guesses_;
  double recent_rate_ = 0;
  std::size_t rest_ = 0;  // steps to take singly after poor guesses
};

}  // namespace epijump
