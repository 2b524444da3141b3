#pragma once

#include <functional>
#include <vector>

#include "gradient/problem.hpp"
#include "gradient/traced_densities.hpp"

namespace epijump::gradient {

struct Trace {
  std::vector<Fit> fits;  // [row][observation]
  Value log_likelihood;
  Value turnover;  // see TracedCounts, also for `careful`
};

/// Writes the whole solution into the graph. A Replicate decides what happens when, with an engine
/// that only notes its steps. `check_in` is called now and then.
Trace trace(const Problem& problem, Graph& graph, bool careful,
            const std::function<void()>& check_in);

}  // namespace epijump::gradient
