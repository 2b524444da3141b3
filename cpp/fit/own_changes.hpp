#pragma once

#include <deque>
#include <memory>

#include "fit/scalar_particle.hpp"

namespace epijump {

/// Keeps what the particles have of their own up to date with the Series, the measures in force and
/// the Ats. It uses the scalar code of each, but only for the instant and the cells that need it.
class OwnChanges {
 public:
  OwnChanges(const Job& job, const Layout& layout, ParticlePrograms& programs, std::size_t members);

  /// Marks the particles that the cues will not do for, on the way to `until`.
  void mark_irregular(Chunk& chunk, double until) const;
  /// Does for the own parameters what Schedule::set_parameters does.
  void set_parameters(Chunk& chunk, double time, bool any_asides);
  /// `common` are the guide's slots just before the turn.
  void take_turn(Chunk& chunk, const Cue& cue, const double* common);

 private:
  struct Scratch {
    explicit Scratch(const Job& job)
        : state(*job.net),
          schedule(job.course, state),
          interventions(job.course, state, schedule, nullptr) {}
    State state;
    Schedule schedule;
    Interventions interventions;
  };

  struct MeasuredArrays {
    MeasuredSlots::Line underlying;
    MeasuredSlots::Line effective;
  };

  Scratch& scratch(const Chunk& chunk);
  void apply_measures(Chunk& chunk, double time, bool any_asides);
  void compose(Chunk& chunk, std::size_t cell, std::span<const Measures::InForce> in_force,
               double time);

  const Job& job_;
  const Net& net_;
  const Layout& layout_;
  ParticlePrograms::Update series_;
  std::vector<MeasuredArrays> measured_;           // if the measures are own
  std::vector<std::unique_ptr<Scratch>> scratch_;  // by member
};

}  // namespace epijump
