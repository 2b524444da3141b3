#pragma once

#include "engines/lanes/kernels.hpp"
#include "fit/dense_population.hpp"

namespace epijump {

/// The direct method, for rates that do not depend on time. A chunk's particles pass through the
/// lanes: as one reaches the row, the next takes its place.
class DirectParticles final : public DensePopulation {
 public:
  DirectParticles(const Job& job, const Swarm& swarm, Team& team);

  static bool suits(const Net& net);

 private:
  /// One member's lanes, and the room of its chunk.
  struct Seats {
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

  void step(Chunk& chunk, std::size_t row) override;
  void mark_negative_constants(Chunk& chunk) const;
  void fill(Seats& seats, std::size_t lane) const;
  void empty(Seats& seats, std::size_t lane) const;
  bool attend(Seats& seats, std::uint32_t late, std::uint32_t unusual) const;

  const Kernels& direct_ = current_kernels();
  LanePlan plan_;
  SlicedNet::Slice start_;
  std::vector<Assignment> inputs_;  // from a row of cells to a slot of the lanes
  std::vector<Slot> trusted_;       // rows of the constants whose sign the kernel takes for granted
  std::deque<Seats> seats_;         // by member
};

}  // namespace epijump
