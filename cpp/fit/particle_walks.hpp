#pragma once

#include <deque>
#include <vector>

#include "fit/columns.hpp"

namespace epijump {

/// Walks for the cells of a chunk, with the arithmetic of timeline/walk_steps.hpp.
class ParticleWalks {
 public:
  ParticleWalks(const Job& job, const Columns& columns, ParticlePrograms& programs,
                std::size_t members);

  /// The chunk's generators must have just been seeded.
  void begin_row(const Chunk& chunk, double time);
  /// Takes the steps that are due, with the arguments that set_value() last read.
  void step(const Chunk& chunk, double time);
  /// `index` is into Net::walks. What it reads must be up to date.
  void set_value(const Chunk& chunk, std::size_t index) const;

 private:
  /// All but the updates are arrays.
  struct Arrays {
    Slot offset = 0;
    Slot normal = 0;
    Slot common_normal = 0;
    Slot shared = 0;
    Slot next_offset = 0;
    Slot value = 0;
    Slot parameter = 0;
    bool reads_own = false;
    ParticlePrograms::Update step;
    ParticlePrograms::Update shift;
  };
  struct Member {
    LargeVector<std::uint64_t> seeds;  // by lane: the word that its key is made of
    std::vector<std::uint64_t> next_knots;
  };

  void add(const RandomWalk& walk, ParticlePrograms& programs);
  void draw_normals(const Chunk& chunk, std::size_t index, std::uint64_t knot) const;
  static void copy_patches(const RandomWalk& walk, const Chunk& chunk, Slot from, double* to);

  const Net& net_;
  double origin_;
  std::span<const GivenSteps> given_;
  const Columns& columns_;
  const ParticlePrograms& programs_;
  Slot zeros_ = 0;
  std::deque<Arrays> arrays_;  // as Net::walks
  std::vector<Member> members_;
};

}  // namespace epijump
