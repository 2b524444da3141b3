#pragma once

#include <span>
#include <vector>

#include "fit/kernels.hpp"
#include "fit/pass.hpp"

namespace epijump {

/// The particles' own parameters, for iterated filtering (Ionides et al. 2015).
class Swarm {
 public:
  Swarm(const Pass& pass, std::size_t particles, std::uint64_t seed);

  [[nodiscard]] const std::vector<Coordinate>& coordinates() const { return pass_.coordinates; }
  /// The parameter's value for each particle.
  [[nodiscard]] const double* values(std::size_t coordinate) const {
    return &values_[coordinate * stride_];
  }

  /// `ancestors` is [block][particle]. A row without data has no step of the walk.
  void begin_row(std::size_t row, std::span<const std::uint32_t> ancestors, bool has_data);
  /// `first` is a multiple of 8.
  void move(std::size_t first, std::size_t count);
  /// The positions, [coordinate][particle], of the descendants of the latest row.
  [[nodiscard]] std::vector<double> positions(std::span<const std::uint32_t> ancestors) const;

 private:
  [[nodiscard]] const std::uint32_t* own(std::span<const std::uint32_t> ancestors,
                                         const Coordinate& coordinate) const {
    return &ancestors[pass_.block_of[coordinate.patches.front()] * particles_];
  }
  void pull_copies_together();

  const Pass& pass_;
  const FitKernels& kernels_ = fit_kernels();
  std::size_t particles_;
  std::size_t stride_;
  std::uint64_t seed_;
  LargeVector<double> earlier_;  // [coordinate][particle], as are the next three
  LargeVector<double> earlier_values_;
  LargeVector<double> positions_;
  LargeVector<double> values_;
  std::vector<double> shifts_;  // by coordinate
  std::span<const std::uint32_t> ancestors_;
  std::size_t row_ = 0;
  bool has_data_ = false;
};

}  // namespace epijump
