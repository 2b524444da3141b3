#include "run/recorder.hpp"

namespace epijump {

void Recorder::record(State& state) {
  const Net& net = state.net;
  const Selection& selection = job_.selection;
  const bool continuous = job_.settings.continuous();
  const auto encoded = [&](double value) {
    return continuous ? std::bit_cast<std::uint64_t>(value)
                      : static_cast<std::uint64_t>(static_cast<std::int64_t>(value));
  };
  std::uint64_t* first = place(0);
  for (const std::uint32_t patch : selection.patches) {
    double* row = state.patch(patch);
    const double* firings = state.firings.data() + patch * net.transitions.size();
    std::size_t at = 0;
    const auto put = [&](std::uint64_t bits) {
      first[at] = bits;
      at += variable_size_;
    };
    for (const std::uint32_t compartment : selection.compartments) put(encoded(row[compartment]));
    for (const std::uint32_t transition : selection.transitions) put(encoded(firings[transition]));
    if (!selection.definitions.empty()) {
      row[net.time()] = state.time;
      execute(net.report_program, row);
      for (const std::uint32_t definition : selection.definitions)
        put(std::bit_cast<std::uint64_t>(row[net.definitions[definition]]));
    }
    ++first;
  }
  for (double& firings : state.firings) {
    firings_ += firings;
    firings = 0;
  }
  ++row_;
}

}  // namespace epijump
