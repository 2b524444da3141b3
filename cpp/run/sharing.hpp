#pragma once

#include <cstddef>

namespace epijump {

/// How many replicates a thread runs in its lanes, or 0 if it takes them one by one.
///
/// Every thread gets an even share, even if that leaves its vectors partly empty. Lanes never take
/// longer for holding fewer replicates, and a replicate may have to leave its lane and run alone,
/// so filling the lanes of fewer threads could only be slower. The time of a share is that of the
/// faster way to run it, which falls with the share. So a further thread never costs time.
constexpr std::size_t lane_share(std::size_t replicates, std::size_t threads, std::size_t thread,
                                 std::size_t fewest_for_lanes) {
  const std::size_t share = replicates / threads + (thread < replicates % threads ? 1 : 0);
  return share >= fewest_for_lanes ? share : 0;
}

}  // namespace epijump
