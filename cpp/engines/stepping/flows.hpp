#pragma once

#include <functional>
#include <span>
#include <vector>

#include "engines/rates/reactions.hpp"

namespace epijump {

/// What some reactions do to fractional counts, for the ODE's fixed steps.
///
/// There a transition's `inputs` are only those with which its rate vanishes. It drains any other
/// count that it lowers, and its extent in a step is cut to what that count can give.
class Flows {
 public:
  struct Flow {
    std::size_t reaction;
    std::size_t count;
    double amount;  // negative where it lowers the count
  };

  /// The numbers of one replicate, each of which lies `stride` after the one before.
  struct Column {
    double* first = nullptr;
    std::size_t stride = 1;
    double& operator[](std::size_t index) const { return first[index * stride]; }
  };

  /// Takes the first `size` reactions. `place` gives the index of a count, from its patch and slot.
  Flows(const Net& net, const Reactions& reactions, std::size_t size,
        const std::function<std::size_t(std::size_t, Slot)>& place);

  /// Given the counts after these extents, undoes the firings of drains that overdrew any.
  /// `scratch` is by count.
  void cut_drains(Column counts, Column extents, Column scratch) const;

  std::vector<Flow> all;  // in the order of the reactions, as are the next two
  std::vector<Flow> drains;
  std::vector<Flow> exits;  // the others that lower a count, unless that only adds up stages

 private:
  bool cut_once(Column counts, Column extents, Column taken) const;

  std::vector<std::size_t> first_flow_{0};  // by reaction
};

}  // namespace epijump
