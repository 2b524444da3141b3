#pragma once

#include "engines/stepping/step_grid.hpp"
#include "fit/dense_population.hpp"

namespace epijump {

/// The binomial method, with a cell for each particle. All are at the same time, so they share the
/// grid, the Series and whatever else depends on time alone.
class BinomialParticles final : public DensePopulation {
 public:
  BinomialParticles(const Job& job, const Swarm& swarm, ThreadTeam& team);

 private:
  void step(Chunk& chunk, std::size_t row) override;

  Scheme scheme_;
  BinomialKernels binomial_ = binomial_kernels();
  ParticlePrograms::Update rates_;
  CutGrid grid_;
  std::deque<ParticleCells> cells_;  // by member
};

}  // namespace epijump
