#pragma once

#include <array>

#include "random/duration_law.hpp"
#include "random/generator.hpp"
#include "random/seasonal.hpp"

namespace epijump {

using Arguments = std::array<double, 4>;

/// Draws the times at which individuals' clocks run out.
class Durations {
 public:
  /// What the law requires of its arguments, or null if they meet it.
  static const char* unmet_requirement(Law law, const Arguments& arguments);

  /// When the clock of someone who entered at `entered`, and is still there at `now`, runs out.
  /// That is `now` if the law allows no stay so long.
  double draw(const DurationLaw& delay, const Arguments& arguments, double entered, double now,
              Generator& random);

 private:
  SeasonSolver seasons_;
};

}  // namespace epijump
