#pragma once

#include <span>
#include <vector>

#include "containers/large_vector.hpp"
#include "fit/kernels.hpp"
#include "fit/particle_programs.hpp"

namespace epijump {

/// The particles that one thread is working on. Each array is [patch][lane].
struct Chunk {
  Chunk(const Net& compiled, std::size_t particles, std::size_t member_of_team)
      : net(compiled),
        member(member_of_team),
        lanes(particles),
        cells(net.patches * lanes),
        random(4 * lanes),
        sources(cells) {}

  [[nodiscard]] double* array(std::size_t index) const { return slots + index * cells; }
  [[nodiscard]] double* tally(std::size_t transition) const { return tallies + transition * cells; }
  [[nodiscard]] double* column(std::size_t index) const { return columns + index * cells; }

  void run(const ParticlePrograms::Update& update) const;
  /// Gives arrays their common values, [spread][patch].
  void show(std::span<const Assignment> spread, const double* values);

  const Net& net;
  const FitKernels& kernels = fit_kernels();
  std::size_t member;
  std::size_t lanes;
  std::size_t cells;
  std::size_t first = 0;
  std::size_t count = 0;      // of the lanes. The others repeat the first, so as to be no slower.
  double* slots = nullptr;    // see ParticlePrograms
  double* usual = nullptr;    // likewise
  double* tallies = nullptr;  // [transition]: firings since the last row
  double* columns = nullptr;  // what the population keeps of these particles
  LargeVector<std::uint64_t> random;  // [word][lane]
  Sources sources;
  const double* shown = nullptr;  // the latest common values of this row
};

/// Where the columns hold one particle, whose patches may come from different ancestors.
struct Particle {
  [[nodiscard]] double& at(std::size_t column, std::size_t patch) const {
    return patches[patch][column * cells];
  }

  std::vector<double*> patches;  // in the first column
  std::size_t cells = 0;
};

}  // namespace epijump
