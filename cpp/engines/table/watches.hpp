#pragma once

// Finds the very event at which a When's condition changes, and keeps the totals up to date.
//
// A count's limits lie within its box, and are narrow enough that the alarm is silent for all
// counts within theirs. A count that a total adds up has a point for its limits. Nothing here draws
// a number, is saved, or enters the accounts, so a When that has not yet acted changes no path.
//
// The alarm is bounded over an interval around each total. A total may leave that interval for as
// long as Totals finds that no formula can tell, since the old value then stands for the new.
//
// But large totals of plain counts, far from the alarm and read by no rate, are followed loosely.
// Each count may then stray by a share s <= 1/32 of what it was when it got its limits. The true
// total and the one in Totals both lie within the sum of those limits, so their ratio is at most
// (1 + s) / (1 - s) < 1 + 3 s. That is allowed for whenever a patch gets new limits.

#include <vector>

#include "engines/table/rate_bounds.hpp"

namespace epijump {

class Watches {
 public:
  Watches(State& state, const RateBounds& bounds);

  /// Indexed as RateBounds::boxes.
  [[nodiscard]] const Range* limits(std::size_t patch) const {
    return limits_.empty() ? bounds_.boxes(patch) : &limits_[patch * bounds_.boxes_per_patch()];
  }

  /// Follows the totals after a firing. True if the patch then needs a review.
  bool notice(std::uint32_t transition, std::size_t patch) {
    return !limits_.empty() && notice_changes(net_.transitions[transition], patch);
  }
  /// Gives a patch new limits, or else raises its alarm.
  void review(std::size_t patch);
  void review_all();

  /// Has these reviewed by catch_up(), after the runner has changed them or answered their alarms.
  void defer(std::span<const std::uint32_t> patches);
  void defer_all() { all_deferred_ = true; }
  void catch_up() {
    if (all_deferred_ || !deferred_.empty()) review_deferred();
  }

  /// Gives the patches new totals, if the runner could tell the old ones from them.
  void publish_totals();

 private:
  bool notice_changes(const Transition& transition, std::size_t patch);
  void review_deferred();
  bool limit(std::size_t patch);

  State& state_;
  const Net& net_;
  const RateBounds& bounds_;
  Slice alarm_;
  std::vector<bool> summed_;   // by slot
  LargeVector<Range> limits_;  // empty if there is nothing to watch
  TotalBoxes total_boxes_;
  std::vector<Range> ranges_;  // scratch, by slot
  std::vector<std::uint32_t> deferred_;
  bool may_stray_;
  double stray_ = 0;  // the share s
  bool all_deferred_ = false;
  bool moved_ = false;  // Totals has found a difference since the totals got their boxes
  bool unpublished_ = false;
};

}  // namespace epijump
