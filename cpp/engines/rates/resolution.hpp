#pragma once

#include "state/state.hpp"

namespace epijump {

/// How far from `start` towards `end` a solver can step and still see every smooth feature of the
/// rates in t. A solver samples the rates at a few times, and would miss a pulse between them.
inline double resolved_until(State& state, double start, double end) {
  const Net& net = state.net;
  if (net.resolution_program.empty()) return end;
  // Near a pole no step is short enough.
  const double shortest = 1e-13 * (std::abs(start) + (end - start));
  for (std::size_t patch = 0; patch < net.patches; ++patch) {
    double* slots = state.patch(patch);
    slots[net.probe_start()] = start;
    while (end - start > shortest) {
      slots[net.probe_end()] = end;
      execute(net.resolution_program, slots);
      if (!(slots[net.coarseness] > 1)) break;
      end = start + (end - start) * std::clamp(0.9 / slots[net.coarseness], 0.25, 0.8);
    }
  }
  return end;
}

}  // namespace epijump
