#pragma once

#include <memory>
#include <vector>

#include "run/worker.hpp"
#include "state/lane_kernel.hpp"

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

/// Seats a worker's replicates in a kernel's lanes, refilling each lane as its replicate ends.
///
/// Behind every lane stands an ordinary Replicate, which takes one step whenever the kernel hands
/// the lane back. So both ways of running give the same bits.
class LaneRunner final : private LaneKernel::Host {
 public:
  /// It claims at most `share` replicates.
  LaneRunner(Worker& worker, LaneKernel& kernel, std::size_t share)
      : worker_(worker),
        job_(worker.job()),
        kernel_(kernel),
        shape_(kernel.shape()),
        share_(share) {}

  /// False if the job is cancelled.
  bool run();

 private:
  struct Occupant {
    std::unique_ptr<Replicate> replicate;
    std::size_t engine = 0;
  };

  void serve(std::size_t lane) override;
  bool move_on(std::size_t lane);
  bool claim(Replicate& replicate);
  bool seat(std::size_t lane);
  void arrange();
  void narrow();
  [[nodiscard]] double under_way() const;

  Worker& worker_;
  const Job& job_;
  LaneKernel& kernel_;
  LaneKernel::Shape shape_;
  std::size_t share_;                // what is left of it
  std::vector<Occupant> occupants_;  // by lane
  std::size_t width_ = 0;
  Budget turns_alone_ = 0;
  bool cancelled_ = false;
};

}  // namespace epijump
