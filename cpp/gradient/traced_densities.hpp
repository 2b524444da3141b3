#pragma once

#include <array>

#include "gradient/graph.hpp"
#include "random/reports.hpp"

namespace epijump::gradient {

/// The reports of one observation at one row.
struct Fit {
  /// A number that the law depends on, and a report's Fisher information about it.
  struct Argument {
    Value value;
    Value information;
  };

  Value mean;
  Value log_density;  // 0 where there is no report, as is the information
  /// The first says where the law lies. A report has no information about the two together.
  std::array<Argument, 2> arguments;
};

/// As DensityBatch::evaluate. `reports` is a constant, which is NaN where there is none.
Fit fit_of(Family family, Value first, Value second, Value reports, double floor);

}  // namespace epijump::gradient
