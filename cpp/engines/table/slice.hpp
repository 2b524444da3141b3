#pragma once

#include <algorithm>
#include <vector>

#include "engines/table/total_boxes.hpp"

namespace epijump {

/// The part of a net's programs that computes some slots from the counts, totals and constants.
struct Slice {
  Slice() = default;
  /// `moves` says which of the counts, and N, some transition changes.
  Slice(const Net& net, const std::vector<bool>& moves, const std::vector<Slot>& results);

  [[nodiscard]] bool reads(Slot count) const {
    return std::ranges::find(counts, count) != counts.end();
  }
  /// Whether no event can change the results.
  [[nodiscard]] bool steady() const { return counts.empty() && totals.empty(); }

  /// Brings the results up to date in a patch, at the state's time.
  void compute(State& state, std::size_t patch) const {
    double* slots = state.patch(patch);
    if (!totals.empty()) {
      state.totals.follow(slots, patch, true);
      for (const std::uint32_t index : totals)
        slots[state.net.totals[index].value] = slots[state.net.totals[index].fresh];
    }
    slots[state.net.time()] = state.time;
    execute(program, slots);
  }

  /// Bounds the results in a patch, for all counts and totals within their boxes.
  void bound(const double* slots, const Range* boxes, const TotalBoxes& total_boxes,
             std::size_t patch, Range* ranges) const {
    for (const Slot slot : constants) ranges[slot] = {slots[slot], slots[slot]};
    for (const Slot count : counts) ranges[count] = boxes[count];
    for (const std::uint32_t index : totals)
      ranges[total_boxes.slot_of(index)] = total_boxes.of(index, patch);
    execute(program, ranges);
  }

  Program program;
  std::vector<Slot> counts;           // those that move, among what it reads
  std::vector<std::uint32_t> totals;  // indices into Net::totals
  std::vector<Slot> constants;        // the rest of what it reads
};

inline Slice::Slice(const Net& net, const std::vector<bool>& moves,
                    const std::vector<Slot>& results) {
  std::vector<bool> wanted(net.width());
  for (const Slot slot : results) wanted[slot] = true;
  for (const Program* whole : {&net.instant_program, &net.state_program}) {
    for (auto step = whole->rbegin(); step != whole->rend(); ++step) {
      if (!wanted[step->result]) continue;
      program.push_back(*step);
      wanted[step->a] = wanted[step->b] = true;
      wanted[step->result] = false;
    }
  }
  std::ranges::reverse(program);
  for (std::uint32_t index = 0; index < net.totals.size(); ++index) {
    if (wanted[net.totals[index].value]) totals.push_back(index);
    wanted[net.totals[index].value] = false;
  }
  for (Slot slot = 0; slot < net.width(); ++slot) {
    if (wanted[slot]) (slot < moves.size() && moves[slot] ? counts : constants).push_back(slot);
  }
}

}  // namespace epijump
