#pragma once

#include <map>
#include <vector>

#include "gradient/graph.hpp"
#include "gradient/problem.hpp"
#include "timeline/schedule.hpp"

namespace epijump::gradient {

/// The slots of all patches as Values, with the parameters in them kept up to date.
///
/// A replicate's Schedule says which piece of each Series holds, which way each switch is, and
/// which measures are in force. This works out what they make of the unknowns.
class TracedSlots {
 public:
  TracedSlots(const Problem& problem, Graph& graph);

  Value& operator[](Slot slot) { return slots_[slot]; }
  void execute(const Program& program) { graph_.execute(program, slots_); }
  /// Runs an action's program, and returns its frame.
  std::vector<Value> frame_of(const Action& action, const std::function<Value(Slot)>& input);

  /// Catches up with the replicate.
  void follow(const State& state, Schedule& schedule);
  void set_time(double time);
  /// A parameter's value without measures.
  Value underlying(std::uint32_t parameter, double time);
  /// Notes what a measure holds, as it begins.
  void begin_measure(std::uint32_t index, double end);

 private:
  using Key = std::pair<std::uint32_t, double>;  // a measure's index and end
  struct Walk {
    Value offset;
    std::uint64_t next_knot = 1;
  };

  Value of_state(const State& state, Slot slot);
  [[nodiscard]] const Source* find(const std::vector<Source>& sources, Slot slot) const;
  void take_steps(double time);
  void set_series(const State& state, std::size_t index);
  void set_walk(std::size_t index, double time);
  void apply_measures(double time);
  std::vector<Value> composed(const std::vector<Key>& measures, double time);
  Value line_at(const MeasuredSlots::Line& line, double time);

  const Problem& problem_;
  const Net& net_;
  Graph& graph_;
  std::vector<Value> slots_;
  std::vector<Walk> walks_;
  std::map<Key, std::vector<Value>> held_;
  std::map<std::vector<Key>, std::vector<std::uint32_t>> in_force_;  // the patches of each list
  bool sloped_ = false;  // some parameter that measures read
  double inside_ = 0;    // a time between the latest change and the next
};

}  // namespace epijump::gradient
