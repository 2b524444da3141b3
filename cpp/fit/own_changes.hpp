#pragma once

#include <memory>
#include <vector>

#include "fit/particle_walks.hpp"

namespace epijump {

/// Makes the changes to what particles have of their own that do not come from steps: those of
/// Series, walks, measures and interventions. For the last two it runs the scalar code, but only at
/// the instants and in the cells that need it.
class OwnChanges {
 public:
  OwnChanges(const Job& job, Columns& columns, ParticlePrograms& programs, std::size_t members);

  void begin_row(const Chunk& chunk, double from, double until);
  /// Does for the own parameters what Schedule::set_parameters does, and for all that follows from
  /// them.
  void set_parameters(const Chunk& chunk, double time);
  // For the next two, `common` are the guide's slots.
  void take_turn(Chunk& chunk, const Cue& cue, const double* common);
  /// Finds the Whens that fire and the measures that end. Unless the cue is an Answer, their
  /// particles become unusual. Adds to `triggers`, by particle, if it is not empty.
  void check(Chunk& chunk, const Cue& cue, const double* common,
             std::span<std::vector<Trigger>> triggers);

 private:
  struct Scalar {
    explicit Scalar(const Job& job)
        : state(*job.net),
          schedule(job.course, state),
          interventions(job.course, state, schedule, nullptr) {}
    State state;
    Schedule schedule;
    Interventions interventions;
  };
  struct Member {
    std::unique_ptr<Scalar> scalar;
    double row_end = 0;
    std::vector<std::size_t> ending;   // the cells in which a measure may end within the row
    std::vector<std::uint64_t> found;  // lanes times patches, plus patches
    std::vector<std::uint32_t> patches;
  };
  struct MeasuredArrays {
    MeasuredSlots::Line underlying;
    MeasuredSlots::Line effective;
  };

  void add_series(const SeriesSlots& series, ParticlePrograms& programs);
  /// A time that is surely later than any of the same instant.
  [[nodiscard]] double just_after(double time) const {
    return time + 1e-9 * (1 + std::abs(job_.course.start) + std::abs(time));
  }
  Scalar& scalar(const Chunk& chunk);
  void mark_ended(const Chunk& chunk, double time) const;
  void apply_measures(const Chunk& chunk, double time);
  void compose(const Chunk& chunk, std::size_t cell, const Aside& aside, double time);
  template <class Work>
  void act_alone(Chunk& chunk, std::size_t lane, double time, const double* common, Work work);
  void find_events(const Chunk& chunk, const Cue& cue);
  void answer(Scalar& one, std::span<const std::uint32_t> patches) const;

  const Job& job_;
  const Net& net_;
  Columns& columns_;
  const ParticlePrograms& programs_;
  ParticleWalks walks_;
  std::vector<Member> members_;
  std::vector<std::uint32_t> all_patches_;
  ParticlePrograms::Update series_;
  ParticlePrograms::Update conditions_;
  std::vector<Assignment> watches_;       // from the array of a condition to its previous truth's
  std::vector<MeasuredArrays> measured_;  // if the measures are own
  Slot zeros_ = 0;
};

}  // namespace epijump
