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

/// The vector code for one instruction set, which takes whole vectors. Each law gives NaN where its
/// arguments are unusual, and leaves those to scalar code.
struct DensityKernels {
  void (*poisson)(DensityBatch& batch, double report, double own_part, std::size_t count);
  /// For those that have the size of the first.
  void (*negative_binomial)(DensityBatch& batch, double report, double size_part,
                            std::size_t count);
  void (*normal)(DensityBatch& batch, double report, std::size_t count);
  /// For a report above 0.
  void (*rounded_normal)(DensityBatch& batch, double report, std::size_t count);
  bool (*any_missing)(const DensityBatch& batch, std::size_t count);
  /// Adds a probability to each density. All are logarithms.
  void (*add_floor)(DensityBatch& batch, double log_floor, std::size_t count);
};

const DensityKernels& density_kernels();

}  // namespace epijump
