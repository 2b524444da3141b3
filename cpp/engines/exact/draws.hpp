#pragma once

#include <array>
#include <cstddef>

#include "engines/lanes/kernels.hpp"
#include "random/generator.hpp"

namespace epijump {

/// The direct method's random numbers: for each step, a unit exponential for the wait and then a
/// uniform for the choice. They are drawn ahead so that the logarithms can be taken in vectors.
class Draws {
 public:
  static constexpr std::size_t block = 64;

  void reset(const Generator& random) {
    random_ = random;
    next_ = block;
  }

  /// The generator as it would be had nothing been drawn ahead.
  [[nodiscard]] Generator position() const {
    Generator random = random_;
    random.rewind(2 * available());
    return random;
  }

  [[nodiscard]] std::size_t available() const { return block - next_; }
  [[nodiscard]] const double* waits() const { return &waits_[next_]; }
  [[nodiscard]] const double* choices() const { return &choices_[next_]; }
  void consume(std::size_t steps) { next_ += steps; }

  void need_many() {
    if (available() > 0) return;
    kernels_.draw_steps(random_, waits_.data(), choices_.data(), block);
    next_ = 0;
  }

  void need_one() {
    if (available() > 0) return;
    next_ = block - 1;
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
  std::array<double, block> waits_{};
  std::array<double, block> choices_{};
  const Kernels& kernels_ = current_kernels();
  Generator random_;
  std::size_t next_ = block;
};

}  // namespace epijump
