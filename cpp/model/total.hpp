#pragma once

#include <cstdint>
#include <vector>

#include "model/boundary.hpp"
#include "model/program.hpp"

namespace epijump {

/// The sum of a formula over a group of patches, which every patch of the group holds.
struct Total {
  Program program;  // computes the summand from the patch's counts and parameters
  Slot summand = 0;
  Slot value = 0;
  bool watched = false;                 // a rate or a condition reads it
  Slot fresh = 0;                       // watched: scratch, for the value after the latest event
  std::vector<std::uint32_t> group_of;  // by patch
  std::vector<Boundary::Slope> slopes;  // of the summand, if watched; `program` computes them too
};

}  // namespace epijump
