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

/// Particles as cells of the binomial method.
struct ParticleCells : Cells {
  ParticleCells(const Scheme& drawn_by, std::size_t cells, std::size_t slot_arrays)
      : Cells(drawn_by, cells, slot_arrays), random(4 * width), usual(width), tallies(rates) {}

  /// The arrays of `slots` that hold a transition's rate and noise.
  struct Law {
    Slot rate;
    Slot noise;
  };

  std::vector<Law> laws;
  LargeVector<std::uint64_t> random;  // [word]
  LargeVector<double> usual;          // 1, or 0 for an idle cell and once a rate has been invalid
  LargeVector<double> tallies;        // [transition]: firings since the last row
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
  /// Gives each cell the generator of Generator::seeded(seed, first + cell).
  void (*seed_cells)(ParticleCells& cells, std::uint64_t seed, std::uint64_t first);
  /// Sets the rates, noises and keys for a step, and adds the last one's firings to the tallies.
  void (*prepare_step)(ParticleCells& cells);
};

const FitKernels& fit_kernels();

}  // namespace epijump
