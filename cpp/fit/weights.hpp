#pragma once

#include <atomic>
#include <span>

#include "fit/population.hpp"

namespace epijump {

/// The particles' weights in one row, block by block, and the resampling by them.
class Weights {
 public:
  Weights(const Job& job, const Pass& pass, const Population& population);

  [[nodiscard]] bool has_data(std::size_t row) const;
  /// Finds the logarithms for some particles, on any thread.
  void weigh(std::size_t row, std::size_t first, std::size_t count);
  /// Once all are weighed, counts those that are meaningless, and notes the first problem.
  void report_problems(std::size_t row, PassResult& into);

  struct Summary {
    double term;  // the logarithm of the mean weight
    double effective_size;
    double total;  // of weights(); 0 if no particle is left
  };
  /// Turns the logarithms into weights. If the data rule out every particle, those that have not
  /// failed get equal ones, so that the filter can go on.
  Summary normalise(std::size_t block);
  [[nodiscard]] std::span<const double> weights(std::size_t block) const {
    return {&weights_[block * stride_], particles_};
  }

 private:
  /// The first particle's. The others follow, as many words apart as there are patches.
  [[nodiscard]] const std::uint64_t* arguments(const Column& column, std::size_t which) const;
  void add_column(const Column& column, double report, std::size_t first, std::size_t count);

  const Job& job_;
  const Pass& pass_;
  const Population& population_;
  std::size_t particles_;
  std::size_t stride_;
  LargeVector<double> weights_;         // [block][particle]
  std::vector<std::uint32_t> invalid_;  // by particle: 1 + a column with invalid arguments, or 0
  std::atomic<bool> any_invalid_{false};
};

/// Systematic resampling: each particle's offspring are its expected number, rounded up or down.
/// `offset` is uniform between 0 and 1.
void resample(std::span<const double> weights, double total, double offset,
              std::span<std::uint32_t> ancestors);

}  // namespace epijump
