#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "engines/factory.hpp"
#include "model/net.hpp"
#include "model/series.hpp"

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

/// What to keep at each output time.
struct Selection {
  std::vector<std::uint32_t> compartments;
  std::vector<std::uint32_t> transitions;
  std::vector<std::uint32_t> definitions;
  std::vector<std::uint32_t> patches;

  [[nodiscard]] std::size_t size() const {
    return compartments.size() + transitions.size() + definitions.size();
  }
};

/// The saved replicates that a job goes on from, at its first time.
struct Continuation {
  std::span<const std::uint64_t> words;
  std::span<const std::uint64_t> offsets;  // one more than there are replicates; empty: a new run
  std::vector<std::uint32_t> changed_parameters;
  std::size_t known_interventions = 0;  // those after them are new
  bool restructured = false;            // see Engine::take_over
};

/// Consecutive replicates to run, and the memory that receives their rows.
struct Job {
  const Net* net = nullptr;
  Settings settings;
  std::span<const double> times;
  std::uint64_t seed = 0;
  std::uint64_t first_replicate = 0;
  std::size_t replicates = 1;
  Table initial;
  Table parameters;
  std::vector<std::vector<Series>> series;  // as Net::series; one for all patches, or one each
  Continuation from;
  std::size_t event_limit = 0;  // 0: no event log
  std::size_t threads = 1;

  Selection selection;
  /// [variable][replicate][time][patch]. Definitions are doubles; the rest are doubles for a
  /// continuous method and int64 otherwise.
  std::uint64_t* rows = nullptr;
  double* firings = nullptr;     // [replicate]: all of them
  double* stop_times = nullptr;  // [replicate]: NaN unless an intervention stopped it

  [[nodiscard]] bool resumed() const { return !from.offsets.empty(); }
};

}  // namespace epijump
