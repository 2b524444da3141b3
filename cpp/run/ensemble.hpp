#pragma once

#include <functional>

#include "run/job.hpp"
#include "run/ragged.hpp"
#include "timeline/interventions.hpp"

namespace epijump {

struct Logs {
  Ragged<std::uint64_t> checkpoints;
  Ragged<Event> events;
  Ragged<Trigger> triggers;
};

/// Runs a job on its threads, of which the caller's is one. About every 50 ms that thread calls
/// `poll` with the number of replicates done. An exception from `poll` or from a replicate cancels
/// the job, and is thrown again once every thread has ended.
Logs run_ensemble(const Job& job, const std::function<void(double)>& poll);

}  // namespace epijump
