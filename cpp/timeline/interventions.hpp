#pragma once

#include <vector>

#include "state/engine.hpp"
#include "timeline/course.hpp"
#include "timeline/schedule.hpp"
#include "timeline/timetable.hpp"
#include "timeline/transfers.hpp"

namespace epijump {

/// The firing of an intervention, or a change in the condition of a passive one.
struct Trigger {
  double time;
  std::uint32_t intervention;
  std::int32_t patch;  // -1 for an At or a national When, which act on all their patches at once
  std::uint64_t truth;
};

/// Carries out a replicate's interventions. After one has acted, the caller must bring
/// the patches of changed() and the engine up to date.
class Interventions {
 public:
  /// `engine`, if there is one, is told of each change to a count.
  Interventions(const Course& course, State& state, Schedule& schedule, Engine* engine);

  void begin();
  /// Sets the previous truth of each When that is new. The state must be up to date.
  void arm();

  [[nodiscard]] double next_time() const { return timetable_.next_time(); }
  /// Fires each At, and each row of Movements, that is due.
  void fire_timed();
  /// Deals with the state's alarms. True if an intervention acted. If none did, the instant is
  /// over.
  bool answer_alarms();
  std::vector<std::uint32_t>& changed() { return changed_; }

  [[nodiscard]] bool stopped() const { return !std::isnan(stop_time_); }
  [[nodiscard]] double stop_time() const { return stop_time_; }
  void set_stop_time(double time) { stop_time_ = time; }
  std::vector<Trigger>& triggers() { return triggers_; }

 private:
  /// `end` is that of the measure, if the intervention has a duration.
  void act(std::uint32_t index, std::size_t patch, double end);
  void assign(const Intervention& intervention, std::size_t patch);
  double checked(const Intervention& intervention, Slot target, double value,
                 std::size_t patch) const;
  void share_totals_for(const Intervention& intervention);
  void log(const Intervention& when, std::uint32_t patch, bool truth);
  void note_changed_conditions(bool passive);
  void guard_against_loop(const Intervention& intervention, std::size_t patch);

  const Course& course_;
  const Net& net_;
  State& state_;
  Schedule& schedule_;
  Timetable timetable_;
  Transfers transfers_;
  double stop_time_ = math::not_a_number;
  std::vector<Trigger> triggers_;
  std::vector<std::uint32_t> changed_;
  std::vector<std::pair<std::uint32_t, std::uint32_t>> due_;  // intervention, patch
  std::vector<double> frame_;
  std::vector<Change> new_counts_;
  double loop_start_ = 0;
  std::size_t loop_firings_ = 0;
};

}  // namespace epijump
