#pragma once

#include <span>
#include <vector>

#include "engines/leap/box.hpp"

namespace epijump {

/// The guard of each delay, and the weight that each immediate transition has once its one input is
/// there. A leap needs all of them to hold still.
class Gates {
 public:
  Gates(const State& state, const Routes& routes);

  /// Whether no count can change any.
  [[nodiscard]] bool steady() const { return steady_; }
  /// Finds them, while each route fires up to `most` times from the state's counts. False unless
  /// each has a single, valid value.
  bool find(std::span<const double> most);
  [[nodiscard]] double value(std::size_t transition, std::size_t patch) const {
    return values_[patch * net_.transitions.size() + transition];
  }

 private:
  struct Gate {
    std::uint32_t transition;
    Term term;
    Program program;
  };

  const State& state_;
  const Net& net_;
  const Routes& routes_;
  std::vector<Gate> gates_;
  Formula all_;
  bool steady_ = true;
  std::vector<double> values_;  // [patch][transition]
  std::vector<Range> ranges_;   // as State::slots
  TotalBounds totals_;
};

}  // namespace epijump
