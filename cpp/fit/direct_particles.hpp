#pragma once

#include "engines/lanes/kernels.hpp"
#include "fit/dense_population.hpp"

namespace epijump {

/// The direct method, for rates that do not depend on time. A chunk's particles pass through the
/// lanes: as one reaches the row, the next takes its place.
class DirectParticles final : public DensePopulation {
 public:
  DirectParticles(const Job& job, const Pass& pass, const Swarm& swarm, ThreadTeam& team);

  static bool suits(const Net& net);

 private:
  /// One thread's lanes, and the memory of its chunk.
  struct ThreadLanes {
    DirectParticles* owner = nullptr;
    Chunk* chunk = nullptr;
    LargeVector<double> cells;
    LargeVector<double> reals;
    LargeVector<std::uint64_t> words;
    Lanes lanes;
    std::array<std::size_t, 32> occupants{};  // by lane
    std::size_t next = 0;                     // the first cell that has not had a lane
    double start = 0;
    std::uint64_t seed = 0;
  };

  std::unique_ptr<Guide::Pacer> make_pacer(State& state, Guide& guide) override;
  void step(Chunk& chunk, const Cue& cue, std::size_t row) override;
  void mark_negative_constants(Chunk& chunk) const;
  void fill(ThreadLanes& thread, std::size_t lane) const;
  void empty(ThreadLanes& thread, std::size_t lane) const;
  bool attend(ThreadLanes& thread, std::uint32_t late, std::uint32_t unusual) const;

  const DirectKernels& direct_ = direct_kernels();
  LanePlan plan_;
  ParticlePrograms::Update start_;
  std::vector<Assignment> inputs_;  // from an array of cells to a slot of the lanes
  std::vector<Assignment> common_;  // likewise, for those that all particles share
  std::vector<Slot> trusted_;  // arrays of the constants whose sign the kernel takes for granted
  std::deque<ThreadLanes> threads_;  // by member
};

}  // namespace epijump
