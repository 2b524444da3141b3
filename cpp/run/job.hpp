#pragma once

#include <cstddef>
#include <cstdint>
#include <mutex>
#include <span>
#include <string>
#include <vector>

#include "model/net.hpp"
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
  bool from_rows = false;     // they were made from rows, and so have no sections
  Slot new_counters = 0;      // the last so many counts come from the job's initial ones

  [[nodiscard]] Reader checkpoint(std::size_t replicate) const {
    const std::uint64_t first = offsets[replicate];
    const std::uint64_t last = offsets[replicate + 1];
    Reader::require(first <= last && last <= words.size(), "its index is out of range");
    return Reader(words.subspan(first, last - first));
  }
};

/// For the particles of a filter: which saved replicate each goes on from, with fresh streams. With
/// several blocks, each block of patches comes from an ancestor of its own.
struct Descent {
  std::span<const std::uint32_t> ancestors;  // [block][replicate]; empty: each from its own
  std::span<const std::uint32_t> block_of;   // by patch
  std::size_t blocks = 1;
  std::span<const std::uint32_t> founders;  // the number by which each draws what it keeps for life
};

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
