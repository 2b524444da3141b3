#pragma once

#include <cstddef>
#include <cstdint>

#include "containers/large_vector.hpp"
#include "engines/binomial/cells.hpp"
#include "state/delay_bins.hpp"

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

/// Where each cell of an array is to come from. Offspring come in the order of their ancestors, so
/// the sources of a vector mostly lie in the vector from its first or in that up to its last.
struct Sources {
  explicit Sources(std::size_t cells) : places(cells), picks(cells) {}

  LargeVector<std::uint64_t> places;
  LargeVector<std::uint64_t> picks;    // the lanes, in those two vectors
  std::vector<std::size_t> scattered;  // the cells that are in neither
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
  void (*plan_gather)(Sources& sources);
  /// It may read a vector before the first source, and one after the last.
  void (*gather)(const Sources& sources, const double* from, double* to);
  void (*multiply)(double times, const double* from, double* to, std::size_t count);
  /// to += times * from.
  void (*add_times)(double times, const double* from, double* to, std::size_t count);
  /// Copies the values from 0 to `most`, and writes 0 for any other. False if there was one.
  bool (*copy_if_within)(double most, const double* from, double* to, std::size_t count);
  void (*mark_unless_below)(double limit, const double* values, double* usual, std::size_t count);
  /// Appends the places of the values that are.
  void (*list_below)(double limit, const double* values, std::size_t count,
                     std::vector<std::size_t>& places);
  bool (*any_differ)(const double* first, const double* second, std::size_t count);
  /// As multiply_columns() with the diagonal last, for a matrix that is MixingPlan::full.
  void (*multiply_full)(const PatchMatrix& matrix, std::size_t width, const double* x,
                        double* product);
  /// walk_steps::normal, for the keys of generators that have these as their third words.
  void (*walk_normals)(const std::uint64_t* seeds, std::uint64_t salt, double* normals,
                       std::size_t count);
  /// Adds a bin's part of a delayed report to the sums. Its lags are `scale` times those given.
  void (*add_reported)(BinWeight weight, const double* counts, double scale, const double* lags,
                       double* sums, std::size_t count);
};

const FitKernels& fit_kernels();

}  // namespace epijump
