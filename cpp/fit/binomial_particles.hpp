#pragma once

#include "fit/dense_population.hpp"
#include "fit/particle_rates.hpp"

namespace epijump {

/// The binomial method, with a cell for each patch of each particle.
class BinomialParticles final : public DensePopulation {
 public:
  BinomialParticles(const Job& job, const Pass& pass, const Swarm& swarm, ThreadTeam& team);

 private:
  /// For each entry of a move's matrix.
  struct Routes {
    std::vector<double> shares;
    std::vector<double> shares_upto;  // along the row
  };

  struct Work {
    Cells cells;
    LargeVector<double> tallies;
  };

  std::unique_ptr<Guide::Pacer> make_pacer(State& state, Guide& guide) override;
  void step(Chunk& chunk, const Cue& cue, std::size_t row) override;
  void open_step(Chunk& chunk, Cells& cells);
  void judge_rates(const Chunk& chunk, std::size_t index) const;
  void add_up_routes(const Transition& move, const double* from, double* rates) const;
  void close_step(Chunk& chunk, Cells& cells, double length) const;
  void bring_movers(const Chunk& chunk, const Cells& cells, std::uint32_t index) const;

  Scheme scheme_;
  BinomialKernels binomial_ = binomial_kernels();
  ParticleRates rates_;
  std::vector<Slot> noises_;    // arrays, as Scheme::noisy
  std::vector<Routes> routes_;  // as Net::moves
  std::deque<Work> work_;       // by member
};

}  // namespace epijump
