#pragma once

#include <cstdint>
#include <mutex>
#include <string>
#include <vector>

namespace epijump {

/// The replicates that have turned meaningless, for a job that goes on without them.
class Failures {
 public:
  explicit Failures(std::size_t replicates) : failed_(replicates) {}

  void clear() {
    if (lowest_ != none) failed_.assign(failed_.size(), 0);
    lowest_ = none;
  }

  /// From any thread.
  void note(std::size_t replicate, const std::string& message, std::size_t patch = 0) {
    failed_[replicate] = static_cast<std::uint32_t>(patch + 1);
    const std::scoped_lock lock(mutex_);
    if (replicate >= lowest_) return;
    lowest_ = replicate;
    message_ = message;
  }

  [[nodiscard]] bool failed(std::size_t replicate) const { return failed_[replicate] != 0; }
  [[nodiscard]] std::size_t patch(std::size_t replicate) const { return failed_[replicate] - 1; }
  [[nodiscard]] bool any() const { return lowest_ != none; }
  /// That of the lowest number, whichever thread came first.
  [[nodiscard]] const std::string& message() const { return message_; }

 private:
  static constexpr std::size_t none = ~std::size_t{0};

  std::vector<std::uint32_t> failed_;  // one more than the patch at fault, or 0
  std::mutex mutex_;
  std::size_t lowest_ = none;
  std::string message_;
};

}  // namespace epijump
