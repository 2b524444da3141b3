#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <functional>
#include <optional>

#include "engines/engine.hpp"
#include "run/replicate.hpp"

namespace epijump {

/// A millisecond or two of work: how long a thread goes without checking in.
inline constexpr Budget shift_length = 1 << 14;

/// What the threads of one job share.
struct Crew {
  const Job& job;
  std::atomic<std::size_t> next{0};
  std::atomic<bool> cancelled{false};
};

/// One thread's part in a job.
class alignas(64) Worker {
 public:
  explicit Worker(Crew& crew) : crew_(crew) {}

  [[nodiscard]] const Job& job() const { return crew_.job; }
  [[nodiscard]] std::size_t unclaimed() const {
    return crew_.job.replicates -
           std::min(crew_.next.load(std::memory_order_relaxed), crew_.job.replicates);
  }

  /// Begins the next replicate that no thread has taken. False if there is none.
  bool claim(Replicate& replicate) {
    const std::size_t index = crew_.next.fetch_add(1, std::memory_order_relaxed);
    if (index >= crew_.job.replicates) return false;
    replicate.begin(index);
    return true;
  }

  void finish(Replicate& replicate) {
    replicate.finish(harvest);
    finished_ += 1;
  }

  /// Reports how far the unfinished replicates have come, summed. False if the job is cancelled.
  bool check_in(double under_way) {
    progress_.store(finished_ + under_way, std::memory_order_relaxed);
    if (on_check_in) on_check_in();
    return !crew_.cancelled.load(std::memory_order_relaxed);
  }

  /// Runs a replicate to its end by itself. False if the job is cancelled.
  bool complete(Replicate& replicate) {
    while (!replicate.run(budget_)) {
      if (!check_in(replicate.progress())) return false;
      budget_ = shift_length;
    }
    finish(replicate);
    budget_ -=
        static_cast<Budget>(crew_.job.net->channels() + crew_.job.net->mixing.value.size() / 8);
    return true;
  }

  [[nodiscard]] double progress() const { return progress_.load(std::memory_order_relaxed); }

  Harvest harvest;
  std::function<void()> on_check_in;

 private:
  Crew& crew_;
  Budget budget_ = shift_length;
  double finished_ = 0;
  std::atomic<double> progress_{0};
};

}  // namespace epijump
