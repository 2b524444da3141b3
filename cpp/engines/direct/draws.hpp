#pragma once

#include <algorithm>
#include <array>
#include <cstddef>

#include "engines/lanes/kernels.hpp"
#include "random/generator.hpp"

namespace epijump {

/// The direct method's random numbers: for each step, a unit exponential for the wait and then a
/// uniform for the choice. They are drawn ahead so that the logarithms can be taken in vectors.
class Draws {
 public:
  void reset(const Generator& random) {
    random_ = random;
    next_ = capacity;
    batch_ = smallest_batch;
  }

  /// The generator as it would be had nothing been drawn ahead.
  [[nodiscard]] Generator position() const {
    Generator random = random_;
    random.rewind(2 * available());
    return random;
  }

  [[nodiscard]] std::size_t available() const { return capacity - next_; }
  [[nodiscard]] const double* waits() const { return waits_.data() + next_; }
  [[nodiscard]] const double* choices() const { return choices_.data() + next_; }
  void consume(std::size_t steps) { next_ += steps; }

  /// `steps` is at most 32. Batches start small, since many replicates end early.
  void need(std::size_t steps) {
    const std::size_t left = available();
    if (left >= steps) return;
    const std::size_t fresh = capacity - batch_;
    std::copy_n(waits(), left, waits_.data() + fresh - left);
    std::copy_n(choices(), left, choices_.data() + fresh - left);
    kernels_.draw_steps(random_, &waits_[fresh], &choices_[fresh], batch_);
    next_ = fresh - left;
    batch_ = std::min(2 * batch_, largest_batch);
  }

  void need_one() {
    if (available() > 0) return;
    next_ = capacity - 1;
    waits_[next_] = random_.exponential();
    choices_[next_] = random_.uniform();
  }

  /// Drops the next step's numbers, which are no longer fresh once its wait has been looked at.
  void discard() {
    if (available() > 0) {
      consume(1);
    } else {
      random_.next();
      random_.next();
    }
  }

 private:
  static constexpr std::size_t smallest_batch = 32;
  static constexpr std::size_t largest_batch = 128;
  static constexpr std::size_t capacity = largest_batch + smallest_batch;

  std::array<double, capacity> waits_{};
  std::array<double, capacity> choices_{};
  const DirectKernels& kernels_ = direct_kernels();
  Generator random_;
  std::size_t next_ = capacity;
  std::size_t batch_ = smallest_batch;
};

}  // namespace epijump
