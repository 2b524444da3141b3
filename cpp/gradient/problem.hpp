#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "fit/pass.hpp"
#include "run/job.hpp"

namespace epijump::gradient {

/// The scalars of a point that stand for something of one parameter's.
struct Source {
  std::uint32_t parameter = 0;
  std::vector<std::int32_t> scalars;  // [knot][patch]; negative for none

  [[nodiscard]] std::span<const std::int32_t> at(std::size_t knot, std::size_t patches) const {
    return std::span(scalars).subspan(knot * patches, patches);
  }
};

/// A likelihood under the ODE's fixed steps. The job is a filter's, at any one point. Python has
/// made sure that no comparison or rounding reads a count or a scalar, so the same things happen at
/// the same times at every point.
struct Problem {
  const Job* job = nullptr;
  std::vector<Column> columns;
  std::vector<double> reports;  // [row][column]; NaN is missing
  double floor = 0;

  std::size_t scalars = 0;
  std::vector<Source> unknowns;  // a value, or those of a Series
  std::vector<Source> steps;     // of a walk, from its first knot after the start
  /// The counts that are formulas. Its inputs are parameters' numbers, and are read at the start.
  Action initial;
  std::vector<std::uint32_t> varying;  // the parameters whose values depend on the point
  bool bends_vary = false;             // so do some of the net's, and then no step ends at any
  bool halves_steps = false;           // also those that end early, which a shorter dt may leave
  double most_bytes = 0;
};

}  // namespace epijump::gradient
