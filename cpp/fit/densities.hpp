#pragma once

#include <array>

#include "random/reports.hpp"

namespace epijump {

/// The arguments of a report's law for some particles, and the report's log-density under each.
struct DensityBatch {  // NOLINT(*-member-init): scratch
  static constexpr std::size_t most = 128;
  struct alignas(64) Array : std::array<double, most> {};

  /// Gives NaN where the arguments are not valid. The bits are the same on every processor.
  void evaluate(const ReportLaw& law, double report, std::size_t count);

  std::array<Array, 2> arguments;
  Array densities;
};

}  // namespace epijump
