#pragma once

#include <memory>

#include "engines/engine.hpp"
#include "run/interventions.hpp"
#include "run/job.hpp"
#include "run/ragged.hpp"
#include "run/recorder.hpp"
#include "run/schedule.hpp"

namespace epijump {

/// The outputs of varying length that one thread has gathered.
struct Harvest {
  Pile<std::uint64_t> checkpoints;
  Pile<Event> events;
  Pile<Mark> marks;
};

/// Runs one replicate after another with any engine: seeds it, stops it for the schedule and the
/// interventions, records its rows and saves its state.
///
/// At any one instant the order is: the engine's own events, the schedule, each At, immediate
/// transitions, each When, and last the extinction log and the recorded row. A stop takes effect
/// only after all of these.
class Replicate {
 public:
  explicit Replicate(const Job& job);

  /// `index` counts from the job's first replicate.
  void begin(std::size_t index);
  /// True once the last row is recorded; false if the budget ran out first.
  bool run(Budget& budget);
  void finish(Harvest& harvest);

  [[nodiscard]] double progress() const;

  // For the lanes, which take the engine's ordinary steps in its place.
  State& state() { return state_; }
  Engine& engine() { return *engine_; }
  Recorder& recorder() { return recorder_; }
  [[nodiscard]] bool stopped() const { return interventions_.stopped(); }
  /// The next time at which constants or counts are changed from outside.
  [[nodiscard]] double next_change() const {
    return std::min(schedule_.next(), interventions_.next_time());
  }

 private:
  void start();
  void make_timed_changes();
  void disturb(std::size_t up_to_date);
  void restart_engine(bool clocks_first);
  void end();
  [[nodiscard]] double next_pause() const;
  Outcome advance_engine(double until, Budget& budget);
  Outcome advance(Budget& budget);
  void save(Writer& writer) const;
  void load();
  void load_state(Reader& reader, bool only_watchers);
  void load_conditions(Reader& reader, std::size_t patch, bool only_watchers);
  bool change_parameters();

  const Job& job_;
  const Net& net_;
  State state_;
  std::unique_ptr<Engine> engine_;
  Schedule schedule_;
  Interventions interventions_;
  Recorder recorder_;
  std::size_t index_ = 0;
  bool ended_ = false;  // the instant of a stop is over
};

}  // namespace epijump
