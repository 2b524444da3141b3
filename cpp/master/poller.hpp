#pragma once

#include <cstddef>
#include <functional>
#include <utility>

namespace epijump {

/// Calls `poll`, which may throw, after every few milliseconds of work.
class Poller {
 public:
  explicit Poller(std::function<void()> poll) : poll_(std::move(poll)) {}

  /// `work` is in units of a few nanoseconds.
  void add(std::size_t work) {
    done_ += work;
    if (done_ < std::size_t{1} << 22U) return;
    done_ = 0;
    poll_();
  }

 private:
  std::function<void()> poll_;
  std::size_t done_ = 0;
};

}  // namespace epijump
