#include "state/recorder.hpp"

namespace epijump {

void Recorder::record(State& state) {
  const Net& net = state.net;
  const Selection& selection = rows_.selection;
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
    if (!needs_state()) continue;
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
