#include "state/recorder.hpp"

#include <utility>

namespace epijump {

namespace {

/// Gives each transition the firings of its copies, and drops those that are not reported.
void fold_firings(State& state) {
  const std::vector<Transition>& transitions = state.net.transitions;
  for (std::size_t first = 0; first < state.firings.size(); first += transitions.size()) {
    double* firings = &state.firings[first];
    for (std::size_t index = 0; index < transitions.size(); ++index) {
      const double own = std::exchange(firings[index], 0);
      if (transitions[index].reported >= 0) firings[transitions[index].reported] += own;
    }
  }
}

}  // namespace

void Recorder::record(State& state) {
  const Net& net = state.net;
  const Selection& selection = rows_.selection;
  if (folded_) fold_firings(state);
  if (!net.totals.empty() && !selection.definitions.empty()) state.share_all_totals();
  const auto word = [&](double value) {
    return rows_.continuous ? std::bit_cast<std::uint64_t>(value) : whole(value);
  };
  for (std::size_t column = 0; column < selection.patches.size(); ++column) {
    double* row = state.patch(selection.patches[column]);
    const double* firings =
        state.firings.data() + selection.patches[column] * net.transitions.size();
    std::uint64_t* place = write(
        column, 1, [&](Slot count) { return word(row[count]); },
        [&](std::uint32_t index) { return word(firings[index]); });
    if (selection.definitions.empty()) continue;
    row[net.time()] = state.time;
    execute(net.report_program, row);
    for (const std::uint32_t definition : selection.definitions) {
      *place = std::bit_cast<std::uint64_t>(row[net.definitions[definition]]);
      place += variable_size_;
    }
  }
  for (double& firings : state.firings) {
    firings_ += firings;
    firings = 0;
  }
  ++row_;
}

}  // namespace epijump
