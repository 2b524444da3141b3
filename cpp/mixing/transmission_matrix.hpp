#pragma once

#include <vector>

#include "mixing/plan.hpp"
#include "random/generator.hpp"

namespace epijump {

/// The matrix W of who acquires infection from whom: the stages of a plan, with a scale in each
/// patch in place of the steps that follow their products. W itself is never formed.
class TransmissionMatrix {
 public:
  /// Two inputs, which are mapped side by side.
  struct Pair {
    double least = 0;
    double spread = 0;
  };
  using Values = std::vector<Pair>;  // [vector][patch]

  explicit TransmissionMatrix(const MixingPlan& plan)
      : plan_(plan),
        patches_(plan.patches()),
        scales_(plan.stages.size(), std::vector<double>(patches_, 1)),
        turned_(patches_),
        product_(patches_) {}

  /// By patch. None may be negative.
  std::vector<double>& scale(std::size_t stage) { return scales_[stage]; }

  [[nodiscard]] Values blank() const { return Values(plan_.vectors() * patches_); }
  [[nodiscard]] const Pair& result(const Values& values, std::size_t patch) const {
    return values[values.size() - patches_ + patch];
  }

  /// Fills the later vectors from vector 0.
  void apply(Values& values);
  /// Adds scale * (matrix * input) to the output, for one stage.
  void add_product(std::size_t stage, const Pair* input, Pair* output);
  /// Draws k with a chance in proportion to W[patch][k] times k's spread. `values` are applied.
  std::size_t draw_source(const Values& values, std::size_t patch, Generator& random) const;

 private:
  const MixingPlan& plan_;
  std::size_t patches_;
  std::vector<std::vector<double>> scales_;  // [stage][patch]
  Values turned_;                            // scratch, as is the next
  Values product_;
};

}  // namespace epijump
