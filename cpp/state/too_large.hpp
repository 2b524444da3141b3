#pragma once

#include "state/state.hpp"

namespace epijump {

/// A run outgrew this machine's memory. That says nothing about the model, so whatever can do
/// without a failed replicate must still pass this on, or its numbers would depend on the machine.
class TooLargeError : public SimulationError {
 public:
  using SimulationError::SimulationError;
};

/// As State::fail, with a TooLargeError.
[[noreturn]] void fail_for_memory(const State& state, const std::string& problem, std::size_t where,
                                  const std::string& advice);

}  // namespace epijump
