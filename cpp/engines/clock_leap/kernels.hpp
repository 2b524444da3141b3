#pragma once

#include <array>
#include <cstdint>

#include "engines/clock_leap/clock_list.hpp"
#include "random/durations.hpp"

namespace epijump {

/// Eight generators side by side. Item i of a list comes from generator i % 8 however wide the
/// vectors are, so every instruction set gives the same bits.
struct EightStreams {
  static constexpr std::size_t count = 8;

  alignas(64) std::array<std::array<std::uint64_t, count>, 4> words{};

  void seed(Generator& random) {
    const std::uint64_t seed = random.next();
    const std::uint64_t first = random.next();
    for (std::size_t stream = 0; stream < count; ++stream) {
      const Generator own = Generator::seeded(seed, first + stream);
      for (std::size_t word = 0; word < words.size(); ++word) words[word][stream] = own.words[word];
    }
  }
};

/// The vector code of clock leaping. Every list has the padding of Times.
struct ClockKernels {
  /// Each is uniform from `start` to `end`.
  void (*uniform_times)(EightStreams& streams, double start, double end, std::span<double> times);
  /// False for a law that has no vector form. A gamma variate that was rejected is NaN.
  bool (*stays)(EightStreams& streams, Law law, const Arguments& arguments,
                std::span<double> stays);
  /// Turns stays into due times.
  void (*add)(const double* entered, double shift, std::span<double> stays);
  /// How many are at or before a time.
  std::size_t (*count_until)(std::span<const double> times, double time);
  /// Appends each clock to `near` if it is due by `limit`, and else to `far`.
  void (*split)(const double* entered, std::span<const double> due, double limit, ClockList& near,
                ClockList& far);
};

const ClockKernels& clock_kernels();

}  // namespace epijump
