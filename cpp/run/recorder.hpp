#pragma once

#include <bit>

#include "engines/state.hpp"
#include "run/job.hpp"

namespace epijump {

/// Writes one replicate's rows into the job's arrays.
class Recorder {
 public:
  explicit Recorder(const Job& job)
      : job_(job),
        row_size_(job.selection.patches.size()),
        variable_size_(job.replicates * job.times.size() * row_size_) {}

  void begin(std::size_t replicate) {
    replicate_ = replicate;
    row_ = 0;
    firings_ = 0;
  }
  void finish() const { job_.firings[replicate_] = firings_; }

  [[nodiscard]] std::size_t row() const { return row_; }
  [[nodiscard]] bool full() const { return row_ == job_.times.size(); }
  [[nodiscard]] double next_time() const { return job_.times[row_]; }

  /// Records the state as the next row, and clears its firings.
  void record(State& state);

  /// For the lanes, which write rows themselves: where the next row of a variable goes.
  [[nodiscard]] std::uint64_t* place(std::size_t variable) const {
    return job_.rows + variable * variable_size_ +
           (replicate_ * job_.times.size() + row_) * row_size_;
  }
  [[nodiscard]] std::size_t variable_size() const { return variable_size_; }
  void skip(std::size_t rows, double firings) {
    row_ += rows;
    firings_ += firings;
  }

 private:
  const Job& job_;
  std::size_t row_size_;
  std::size_t variable_size_;
  std::size_t replicate_ = 0;
  std::size_t row_ = 0;
  double firings_ = 0;
};

}  // namespace epijump
