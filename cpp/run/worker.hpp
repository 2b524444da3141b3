#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <functional>
#include <optional>

#include "run/replicate.hpp"
#include "state/engine.hpp"

namespace epijump {

/// A millisecond or two of work: how long a thread goes without checking in.
inline constexpr Budget budget_between_check_ins = 1 << 14;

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

/// What the threads of one job share.
struct SharedWork {
  const Job& job;
  std::atomic<std::size_t> next{0};
  std::atomic<bool> cancelled{false};
};

/// One thread's part in a job.
class alignas(64) Worker {
 public:
  explicit Worker(SharedWork& shared) : shared_(shared) {
    if (!job().resumed()) return;
    // New checkpoints are about as long as the old, and a filter makes them at every row.
    const std::size_t length = job().from.words.size() / (job().from.offsets.size() - 1);
    logs.checkpoints.items().reserve(length * job().rows.replicates / job().threads);
  }

  [[nodiscard]] const Job& job() const { return shared_.job; }
  [[nodiscard]] std::size_t unclaimed() const {
    return shared_.job.rows.replicates -
           std::min(shared_.next.load(std::memory_order_relaxed), shared_.job.rows.replicates);
  }

  /// Begins the next replicate that no thread has taken. False if there is none.
  bool claim(Replicate& replicate) {
    const std::size_t index = shared_.next.fetch_add(1, std::memory_order_relaxed);
    if (index >= shared_.job.rows.replicates) return false;
    replicate.begin(index);
    return true;
  }

  void finish(Replicate& replicate) {
    replicate.finish(logs);
    finished_ += 1;
  }

  /// Reports how far the unfinished replicates have come, summed. False if the job is cancelled.
  bool check_in(double under_way) {
    progress_.store(finished_ + under_way, std::memory_order_relaxed);
    if (on_check_in) on_check_in();
    return !shared_.cancelled.load(std::memory_order_relaxed);
  }

  /// Runs a replicate to its end by itself. False if the job is cancelled.
  bool complete(Replicate& replicate) {
    while (!replicate.run(budget_)) {
      if (!check_in(replicate.progress())) return false;
      budget_ = budget_between_check_ins;
    }
    finish(replicate);
    budget_ -=
        static_cast<Budget>(shared_.job.net->channels() + shared_.job.net->mixing.entries / 8);
    return true;
  }

  [[nodiscard]] double progress() const { return progress_.load(std::memory_order_relaxed); }

  ThreadLogs logs;
  std::function<void()> on_check_in;

 private:
  SharedWork& shared_;
  Budget budget_ = budget_between_check_ins;
  double finished_ = 0;
  std::atomic<double> progress_{0};
};

}  // namespace epijump
