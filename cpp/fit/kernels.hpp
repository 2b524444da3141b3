#pragma once

#include <cstddef>
#include <cstdint>

#include "containers/large_vector.hpp"
#include "engines/binomial/cells.hpp"

namespace epijump {

/// Arrays of particles are aligned, and have room for whole vectors.
constexpr std::size_t padded(std::size_t particles) {
  return (particles + Cells::widest_vector - 1) / Cells::widest_vector * Cells::widest_vector;
}

/// One step of a random walk, and the bounds of the values that its positions stand for.
struct Walk {
  std::uint64_t key;
  std::uint64_t first_particle;
  double step;
  double shift;
  double low;
  double high;
};

/// The vector code for one instruction set.
struct FitKernels {
  /// Runs a program on arrays of `width` cells.
  void (*execute)(const Program& program, double* slots, std::size_t width);
  /// Moves positions, and writes the values that they stand for.
  void (*walk)(const Walk& walk, double* positions, double* values, std::size_t count);
  /// Turns logarithms into weights, of which the largest is 1, and returns that one's logarithm.
  /// What lies beyond `count` in the last vector must be minus infinity.
  double (*exponentiate)(double* weights, std::size_t count);

  // The rest take whole vectors.
  /// Gives each lane the generator of Generator::seeded(seed, first + lane), as [word][lane].
  void (*seed)(std::uint64_t seed, std::uint64_t first, std::uint64_t* random, std::size_t lanes);
  /// Takes a number from each of those, and writes the keys of a binomial step, [patch][lane].
  void (*next_keys)(std::uint64_t* random, std::size_t lanes, std::uint64_t* keys,
                    std::size_t patches);
  void (*gather)(const double* from, const std::uint64_t* sources, double* to, std::size_t count);
  /// to += times * from.
  void (*add_times)(double times, const double* from, double* to, std::size_t count);
  /// Copies the values from 0 to `most`, and writes 0 for any other. False if there was one.
  bool (*copy_if_within)(double most, const double* from, double* to, std::size_t count);
  void (*mark_unless_below)(double limit, const double* values, double* usual, std::size_t count);
};

const FitKernels& fit_kernels();

}  // namespace epijump
