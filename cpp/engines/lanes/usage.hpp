#pragma once

#include <atomic>
#include <cstdint>

namespace epijump {

/// How much the vector paths have done in this process. They give the same bits as the scalar ones,
/// so this is the only way for a test to see that they are in use.
struct VectorUsage {
  std::atomic<std::uint64_t> lane_rounds{0};
  std::atomic<std::uint64_t> guessed_steps{0};
  std::atomic<std::uint64_t> binomial_replicate_steps{0};
  std::atomic<std::uint64_t> binomial_patch_steps{0};
};

inline VectorUsage vector_usage;

}  // namespace epijump
