#include "engines/table/watches.hpp"

#include <utility>

namespace epijump {

Watches::Watches(State& state, const RateBounds& bounds)
    : state_(state),
      net_(state.net),
      bounds_(bounds),
      alarm_(net_, bounds.moves(), {net_.alarm}),
      summed_(net_.width()),
      limits_(net_.watched || net_.watches_totals ? net_.patches * bounds.boxes_per_patch() : 0),
      total_boxes_(net_, alarm_.totals),
      ranges_(net_.width()),
      may_stray_(!alarm_.totals.empty() && !bounds.reads_totals()) {
  for (const Total& total : net_.totals) {
    if (!total.watched) continue;
    mark_summed(total, summed_);
    may_stray_ = may_stray_ && total.summand <= net_.total();
  }
}

/// False if not even points keep the alarm silent.
bool Watches::limit(std::size_t patch) {
  const double* slots = state_.patch(patch);
  const Range* boxes = bounds_.boxes(patch);
  Range* limits = &limits_[patch * bounds_.boxes_per_patch()];
  std::copy_n(boxes, bounds_.boxes_per_patch(), limits);
  const auto narrow = [&](Slot count, double share) {
    const double value = slots[count];
    const double width = value * share;
    limits[count] = {std::clamp(limits[count].low, value - width, value),
                     std::clamp(limits[count].high, value, value + width)};
  };
  for (Slot count = 0; count <= net_.total(); ++count) {
    if (summed_[count]) narrow(count, stray_);
  }
  for (double scale = 0.5;; scale = narrower(scale)) {
    for (const Slot count : alarm_.counts) narrow(count, scale);
    alarm_.bound(slots, limits, total_boxes_, patch, ranges_.data());
    if (ranges_[net_.alarm].low == 0 && ranges_[net_.alarm].high == 0) return true;
    if (scale == 0 || alarm_.counts.empty()) return false;
  }
}

bool Watches::notice_changes(const Transition& transition, std::size_t patch) {
  double* slots = state_.patch(patch);
  bool summand_changed = false;
  bool needs_review = false;
  const auto check = [&](Slot count) {
    Range& limits = limits_[patch * bounds_.boxes_per_patch() + count];
    if (slots[count] >= limits.low && slots[count] <= limits.high) return;
    limits = {slots[count], slots[count]};
    summand_changed = summand_changed || summed_[count];
    needs_review = needs_review || !summed_[count] || alarm_.reads(count);
  };
  for (const Change& change : transition.changes) check(change.slot);
  check(net_.total());
  if (!summand_changed || stray_ > 0) return needs_review || summand_changed;
  const Totals::Outcome outcome = state_.totals.follow(slots, patch, true);
  if (outcome == Totals::Outcome::Undefined) state_.check_alarm(patch);  // which reports it
  if (outcome == Totals::Outcome::Moved) moved_ = unpublished_ = true;
  all_deferred_ = all_deferred_ || (moved_ && !total_boxes_.hold(slots, patch));
  return needs_review || all_deferred_;
}

void Watches::review(std::size_t patch) {
  if (limits_.empty()) return;
  if (stray_ > 0) {
    state_.totals.follow(state_.patch(patch), patch, true);
    all_deferred_ = all_deferred_ || !total_boxes_.hold(state_.patch(patch), patch, 3 * stray_);
  }
  if (all_deferred_) return review_all();
  if (limit(patch)) return;
  const bool old_totals_serve =
      stray_ > 0 ? ranges_[net_.alarm].low > 0 : !moved_ || alarm_.totals.empty();
  if (old_totals_serve) {
    state_.refresh(patch);
    if (state_.patch(patch)[net_.alarm] != 0) return;
  }
  review_all();
}

void Watches::review_all() {
  all_deferred_ = moved_ = false;
  deferred_.clear();
  if (limits_.empty()) return;
  unpublished_ = unpublished_ || stray_ > 0;
  state_.share_watched_totals();
  for (double scale = alarm_.totals.empty() ? 0 : 0.5;; scale = narrower(scale)) {
    total_boxes_.surround(state_, scale);
    const bool worthwhile = total_boxes_.least_width() >= 32 * static_cast<double>(net_.patches);
    stray_ = may_stray_ && worthwhile ? scale / 16 : 0;
    bool silent = true;
    for (std::size_t patch = 0; patch < net_.patches && (silent || scale == 0); ++patch)
      silent = limit(patch) && silent;
    if (silent) return;
    if (scale == 0) break;
  }
  state_.recompute();
  all_deferred_ = true;
}

void Watches::defer(std::span<const std::uint32_t> patches) {
  if (!limits_.empty()) deferred_.insert(deferred_.end(), patches.begin(), patches.end());
}

void Watches::review_deferred() {
  if (all_deferred_) return review_all();
  while (!deferred_.empty()) {
    const std::uint32_t patch = deferred_.back();
    deferred_.pop_back();
    review(patch);
  }
}

void Watches::publish_totals() {
  if (std::exchange(unpublished_, false) || stray_ > 0) state_.recompute();
}

}  // namespace epijump
