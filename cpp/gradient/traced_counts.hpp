#pragma once

#include <vector>

#include "gradient/traced_mixing.hpp"
#include "timeline/timetable.hpp"

namespace epijump::gradient {

/// Changes the counts among the slots as RungeKutta and Transfers do, and requires what they check.
///
/// Those raise a count that dips below zero, and cut the flows that would overdraw it. Unless
/// `careful`, this requires instead that there is no need to, which is much less work.
class TracedCounts {
 public:
  TracedCounts(const Problem& problem, Graph& graph, TracedSlots& slots, bool careful);

  void start(double time);
  void step(double begin, double end, double length);
  /// `end` is that of the measure that it begins, if any.
  void take(const Timetable::Turn& turn, double end);
  void share_totals(bool only_watched);
  /// Since the last call, by Net::observed_firings.
  std::vector<Value> take_firings();

  /// The most that any step has taken out of a count, as a share of it, by the rates that it reads.
  Value turnover;

 private:
  using Values = std::vector<Value>;
  using Sum = std::vector<Summand>;

  Values find_rates(double time, bool is_trial);
  void check_stability(const Values& rates, double length, bool is_trial);
  void move(const Values& start, Values& extents, bool is_trial);
  void add_changes(const Transition& transition, Value extent, std::vector<Sum>& sums);
  void cut_drains(Values& counts, Values& extents);
  [[nodiscard]] bool is_chain(Slot count) const;
  void add_up();
  void assign(Value there, Slot count, Value value);
  void act(const Intervention& intervention);
  void follow(const Movements& table, std::size_t row);

  const Problem& problem_;
  const Net& net_;
  Graph& graph_;
  TracedSlots& slots_;
  TracedMixing mixing_;
  bool careful_;
  bool conserves_;  // no step changes a patch's total
  /// As in Flows: the transition, and what it does to one count.
  std::vector<std::pair<std::size_t, Change>> exits_;
  std::vector<std::pair<std::size_t, Change>> drains_;
  std::vector<bool> lowered_;  // by count
  std::vector<Sum> firings_;
};

}  // namespace epijump::gradient
