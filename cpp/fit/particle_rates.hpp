#pragma once

#include <memory>
#include <vector>

#include "engines/infection/force_of_infection.hpp"
#include "fit/chunk.hpp"

namespace epijump {

/// The rate of each transition in each cell of a chunk, with the bits of Reactions. That of a move
/// is yet to be shared among its routes. They are not checked.
class ParticleRates {
 public:
  ParticleRates(const Net& net, ParticlePrograms& programs, std::size_t members);

  /// From the chunk's counts, and the common values that it shows.
  void find(const Chunk& chunk);

  std::vector<Slot> arrays;         // by transition
  ParticlePrograms::Update update;  // others may add to it

 private:
  /// What ForceOfInfection needs, for particles whose victims differ in their probabilities.
  struct ByVictim {
    const Infection* infection;
    std::vector<Slot> array_of;  // by slot
  };

  Slot add_infection(const Infection& infection, ParticlePrograms& programs);
  void sum_by_victim(const ByVictim& inputs, const Chunk& chunk);

  const Net& net_;
  std::vector<ByVictim> by_victim_;
  std::vector<std::unique_ptr<ForceOfInfection>> forces_;  // by member
};

}  // namespace epijump
