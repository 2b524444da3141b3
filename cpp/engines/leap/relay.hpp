#pragma once

#include <span>
#include <vector>

#include "model/patch_matrix.hpp"
#include "random/generator.hpp"

namespace epijump {

/// A linear map W from patches to patches, without negative entries, as a chain of stages. Stage 0
/// is the input, and each later one is a sum of links from earlier ones. W itself is never formed.
class Relay {
 public:
  /// Two inputs, which are mapped side by side.
  struct Pair {
    double least = 0;
    double spread = 0;
  };
  using Values = std::vector<Pair>;  // [stage][patch]

  /// Adds scale * (matrix * input) to the output. The matrix acts along one axis of the patches.
  struct Link {
    const PatchMatrix* matrix;
    std::size_t stride;  // between neighbours on that axis
    std::size_t input;
    std::size_t output;
    std::vector<double> scale;  // by patch
  };

  explicit Relay(std::size_t patches) : patches_(patches) {}

  /// Links are added in the order of their outputs.
  void add(const PatchMatrix& matrix, std::size_t stride, std::size_t input, std::size_t output);
  std::vector<double>& scale(std::size_t link) { return links_[link].scale; }

  [[nodiscard]] Values blank() const { return Values((links_.back().output + 1) * patches_); }
  [[nodiscard]] const Pair& result(const Values& values, std::size_t patch) const {
    return values[links_.back().output * patches_ + patch];
  }

  /// Fills the later stages from stage 0.
  void apply(Values& values) const;
  /// What one link makes of an input.
  void add_link(std::size_t link, const Pair* input, Pair* output) const;
  /// Draws k with a chance in proportion to W[patch][k] times k's spread. `values` are applied.
  std::size_t draw_source(const Values& values, std::size_t patch, Generator& random) const;

 private:
  std::size_t patches_;
  std::vector<Link> links_;
};

}  // namespace epijump
