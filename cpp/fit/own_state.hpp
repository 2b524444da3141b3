#pragma once

#include <vector>

#include "fit/swarm.hpp"
#include "run/job.hpp"

namespace epijump {

/// What may differ between the particles of a filter. All else is common to them.
struct OwnState {
  OwnState(const Job& job, const Swarm& swarm);

  /// The net without whatever reads a particle's own state. It keeps the slots, and the times of
  /// all that happens to every particle.
  [[nodiscard]] Net common_part(const Net& net) const;

  std::vector<Slot> kept;     // those that no formula gives: the counts, and then the others
  std::vector<bool> slots;    // whether each is own, if it is kept, or a switch or delay reads it
  std::vector<bool> actions;  // by intervention: whether it acts on what is own
  bool measures = false;      // the measures in force, or what they make of the parameters
  bool delays = false;        // the arguments of a report's delay
  bool switches = false;      // the time of some flip
};

}  // namespace epijump
