#pragma once

#include "engines/stepping/flows.hpp"
#include "fit/dense_population.hpp"
#include "fit/particle_rates.hpp"

namespace epijump {

/// The ODE's fixed steps, with a cell for each patch of each particle.
///
/// Without moves, the reactions of the first patch stand for those of all, and act on whole arrays.
/// Moves join the patches, so each reaction then acts on the lanes of its own.
class RungeKuttaParticles final : public DensePopulation {
 public:
  RungeKuttaParticles(const Job& job, const Pass& pass, const Swarm& swarm, ThreadTeam& team);

 private:
  using Arrays = LargeVector<double>;

  struct Work {
    Arrays slots;
    Arrays tallies;
    Arrays start;  // by count, as are the next two
    Arrays counts;
    Arrays scratch;
    Arrays rates;  // by reaction, as are the next two
    Arrays weighted_rates;
    Arrays extents;
    std::size_t stage = 0;
  };

  std::unique_ptr<Guide::Pacer> make_pacer(State& state, Guide& guide) override;
  void step(Chunk& chunk, const Cue& cue, std::size_t row) override;
  void take_stage(Chunk& chunk, Work& work, double length);
  void find_rates(Chunk& chunk, Work& work);
  void add_flows(const std::vector<Flows::Flow>& flows, Work& work, const Arrays& rates,
                 double length) const;
  void cut_drains(Work& work) const;
  bool move(Chunk& chunk, Work& work, const Arrays& rates, double length) const;
  void mark_unless_from(double least, Chunk& chunk, const double* cells, std::size_t size) const;

  ParticleRates rates_;
  std::size_t width_;  // the cells on which a reaction acts
  std::vector<Reactions::Reaction> reactions_;
  std::unique_ptr<Flows> flows_;
  std::deque<Work> work_;  // by member
};

}  // namespace epijump
