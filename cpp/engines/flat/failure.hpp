#pragma once

#include "state/state.hpp"

namespace epijump {

/// Finds why the direct method cannot go on from a state, and throws the error that says so.
[[noreturn]] void report_failure(State& state);

}  // namespace epijump
