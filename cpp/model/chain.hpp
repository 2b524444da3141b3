#pragma once

#include <numeric>

#include "model/program.hpp"

namespace epijump {

/// A compartment whose members are also counted by their stage of a delay, in hidden counts.
struct Chain {
  Slot count = 0;
  Slot first_stage = 0;  // where newcomers go
  Slot stages = 0;

  [[nodiscard]] double added_up(const double* counts) const {
    return std::accumulate(counts + first_stage, counts + first_stage + stages, 0.0);
  }
};

}  // namespace epijump
