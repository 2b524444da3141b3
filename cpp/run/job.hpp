#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "model/net.hpp"
#include "run/failures.hpp"
#include "run/methods.hpp"
#include "state/recorder.hpp"
#include "timeline/course.hpp"

namespace epijump {

/// Values [replicate][patch][column]. A stride of 0 shares them between replicates or patches.
struct Table {
  const double* values = nullptr;
  std::size_t replicate_stride = 0;
  std::size_t patch_stride = 0;

  [[nodiscard]] const double* row(std::size_t replicate, std::size_t patch) const {
    return values + replicate * replicate_stride + patch * patch_stride;
  }
};

/// The saved replicates that a job goes on from, at its first time.
struct Continuation {
  std::span<const std::uint64_t> words;
  std::span<const std::uint64_t> offsets;  // one more than there are replicates; empty: a new run
  std::vector<std::uint32_t> changed_parameters;
  bool restructured = false;  // see Engine::take_over
  Slot new_counters = 0;      // the last so many counts come from the job's initial ones
};

/// For the particles of a filter: which saved replicate each goes on from, with fresh streams. With
/// several blocks, each block of patches comes from an ancestor of its own.
struct Descent {
  std::span<const std::uint32_t> ancestors;  // [block][replicate]; empty: each from its own
  std::span<const std::uint32_t> block_of;   // by patch
  std::size_t blocks = 1;
  std::span<const std::uint32_t> founders;  // the number by which each draws what it keeps for life
};

/// Consecutive replicates to run, and the memory that receives their rows.
struct Job {
  const Net* net = nullptr;
  const Method* method = nullptr;
  Settings settings;
  Course course;
  std::uint64_t seed = 0;
  std::uint64_t first_replicate = 0;
  Table initial;
  Table parameters;
  Continuation from;
  Descent descent;
  Failures* failures = nullptr;  // if given, a SimulationError ends only its own replicate
  std::size_t event_limit = 0;   // 0: no event log
  std::size_t threads = 1;

  Rows rows;
  double* stop_times = nullptr;  // [replicate]: NaN unless an intervention stopped it

  [[nodiscard]] bool resumed() const { return !from.offsets.empty(); }
};

}  // namespace epijump
