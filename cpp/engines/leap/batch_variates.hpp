#pragma once

#include <cstddef>
#include <cstdint>

namespace epijump {

/// Arrays of variates, drawn in vectors. Each is a function of the key and its index, so every
/// instruction set gives the same bits. The arrays are aligned as a LargeVector is, and have room
/// for a multiple of `widest`.
struct BatchVariates {
  static constexpr std::size_t widest = 8;

  /// Each mean is below 2^24.
  void (*poissons)(std::uint64_t key, std::size_t size, const double* means, double* counts);
  /// Exponential variates of mean 1, and uniform ones in [0, 1).
  void (*points)(std::uint64_t key, std::size_t size, double* exponentials, double* uniforms);
};

/// Those of the selected instruction set.
BatchVariates batch_variates();

}  // namespace epijump
