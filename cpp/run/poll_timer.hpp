#pragma once

#include <chrono>

namespace epijump {

/// Spaces the calls by which long work reports its progress and can be cancelled.
class PollTimer {
 public:
  static constexpr std::chrono::milliseconds interval{50};

  /// The interval counts from the end of the last call, so that a slow one leaves time for work.
  template <class Poll>
  void call_if_due(const Poll& poll) {
    if (Clock::now() - last_ < interval) return;
    poll();
    last_ = Clock::now();
  }

 private:
  using Clock = std::chrono::steady_clock;

  Clock::time_point last_ = Clock::now();
};

}  // namespace epijump
