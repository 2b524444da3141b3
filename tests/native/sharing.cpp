#include <doctest/doctest.h>

#include <algorithm>
#include <array>

#include "engines/direct/vector_gains.hpp"
#include "run/worker.hpp"

namespace {

using epijump::lane_share;

/// A kernel's times, in units of one replicate run alone.
struct Costs {
  bool instructions;
  double shift;
  std::size_t vector;
  double first_vector;
  double further_vector;

  [[nodiscard]] std::size_t fewest() const {
    return epijump::fewest_in_lanes(instructions, vector, shift);
  }

  [[nodiscard]] double of_batch(std::size_t count) const {
    const std::size_t vectors = (count + vector - 1) / vector;
    return first_vector + further_vector * static_cast<double>(vectors - 1);
  }

  /// As LaneRunner runs them: in full lanes, and the last few alone.
  [[nodiscard]] double in_lanes(std::size_t count, std::size_t least) const {
    const std::size_t most = 4 * vector;
    const std::size_t batches = count / most;
    const std::size_t rest = count % most;
    return static_cast<double>(batches) * of_batch(most) +
           (rest < least ? static_cast<double>(rest) : of_batch(rest));
  }
};

// An SIS model with 10 to 20,000 cases, and SEIR in three towns of 20 to 10,000, on a Xeon.
constexpr std::array measured{
    Costs{true, 0.4, 8, 1.5, 0.8},    Costs{true, 0.08, 8, 3.8, 1.9},
    Costs{true, 0.008, 8, 6.6, 3.3},  Costs{true, 0.0008, 8, 7.4, 4.0},
    Costs{false, 0.1, 8, 2.7, 1.6},   Costs{false, 0.02, 8, 4.2, 2.6},
    Costs{false, 0.005, 8, 5.0, 3.0}, Costs{false, 0.00005, 8, 5.2, 3.2},
    Costs{true, 0.4, 4, 1.2, 0.4},    Costs{true, 0.08, 4, 2.4, 0.8},
    Costs{true, 0.008, 4, 4.4, 1.6},  Costs{true, 0.0008, 4, 5.2, 1.5},
    Costs{false, 0.1, 4, 2.1, 1.2},   Costs{false, 0.02, 4, 3.1, 1.6},
    Costs{false, 0.005, 4, 3.4, 2.0}, Costs{false, 0.00005, 4, 3.6, 2.2},
};
constexpr double precision = 1.05;  // of those measurements

double run_time(const Costs& costs, std::size_t replicates, std::size_t threads,
                std::size_t fewest) {
  double longest = 0;
  std::size_t left = replicates;
  std::size_t free_threads = 0;
  for (std::size_t thread = 0; thread < threads; ++thread) {
    const std::size_t share = lane_share(replicates, threads, thread, fewest);
    longest = std::max(longest, costs.in_lanes(share, fewest));
    left -= share;
    free_threads += share == 0 ? 1 : 0;
  }
  if (left == 0) return longest;
  const std::size_t turns = (left + free_threads - 1) / free_threads;
  return std::max(longest, static_cast<double>(turns));
}

}  // namespace

TEST_CASE("shares are even, and leave only what is too little for lanes") {
  std::size_t wrong = 0;
  for (std::size_t replicates = 1; replicates <= 300; ++replicates) {
    for (std::size_t threads = 1; threads <= replicates; ++threads) {
      std::size_t shared = 0;
      for (std::size_t thread = 0; thread < threads; ++thread) {
        const std::size_t share = lane_share(replicates, threads, thread, 1);
        shared += share;
        wrong += share < replicates / threads || share > replicates / threads + 1 ? 1 : 0;
        wrong += lane_share(replicates, threads, thread, 3) != (share < 3 ? 0 : share) ? 1 : 0;
      }
      wrong += shared != replicates ? 1 : 0;
    }
  }
  CHECK(wrong == 0);
  CHECK(lane_share(128, 32, 31, 3) == 4);
}

TEST_CASE("a further thread never costs time, and lanes never lose to single replicates") {
  for (const Costs& costs : measured) {
    CAPTURE(costs.shift);
    CAPTURE(costs.vector);
    const std::size_t fewest = costs.fewest();
    std::size_t slower = 0;
    for (std::size_t replicates = 1; replicates <= 300; ++replicates) {
      double best = run_time(costs, replicates, 1, fewest);
      for (std::size_t threads = 1; threads <= std::min<std::size_t>(replicates, 256); ++threads) {
        const double time = run_time(costs, replicates, threads, fewest);
        const std::size_t alone = (replicates + threads - 1) / threads;
        slower += time > precision * std::min(best, static_cast<double>(alone)) ? 1 : 0;
        best = std::min(best, time);
      }
    }
    CHECK(slower == 0);
  }
}

TEST_CASE("a threshold above the true one would make more threads slower") {
  CHECK(run_time(measured[0], 128, 32, 5) > 2 * run_time(measured[0], 128, 25, 5));
}
