#pragma once

#include <cstddef>
#include <vector>

#include "model/series.hpp"
#include "timeline/given_steps.hpp"

namespace epijump {

/// The stretch of time that a net is followed through, and what changes along it.
struct Course {
  double start = 0;
  double end = 0;
  std::vector<std::vector<Series>> series;  // as Net::series; one for all patches, or one each
  std::size_t known_interventions = 0;      // those numbered lower were there before the start
  double origin = 0;  // the start of the run's first leg, from which walks count their knots
  std::span<const GivenSteps> given_steps{};  // NOLINT(*-redundant-member-init)

  [[nodiscard]] double progress(double time) const {
    return end > start ? (time - start) / (end - start) : 0;
  }
};

}  // namespace epijump
