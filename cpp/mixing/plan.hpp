#pragma once

// How the infectious of some patches become a force of infection on others. `Mixing.stages` in
// python/epijump/_model/mixing.py writes the plan for each kind of coupling, and those who read it
// need to know none of the kinds.

#include <cstddef>
#include <cstdint>
#include <vector>

#include "mixing/patch_matrix.hpp"

namespace epijump {

/// One of the two axes of the patches, with the matrices that act along it.
struct MixingAxis {
  std::vector<PatchMatrix> layers;  // rows are residents, or those who are infected

  // Derived by MixingPlan::finish().
  std::vector<PatchMatrix> transposes;
  std::size_t size = 0;
  std::size_t stride = 0;  // between the patches of neighbours on this axis
};

/// One product of a matrix with a vector over patches, and the steps that follow it in each patch:
///
///   1. With `per_head`, it is divided by the same product of the sizes N: by those present.
///   2. With a contact rate, and if the infection has a probability p, x becomes -ln(1 - p x).
///   3. With a contact rate, it is multiplied by that and added to the output. Without one it is
///      the whole output.
///
/// The probability is the victim's. So in a plan that serves one, just one stage has a contact
/// rate. It is the first, is `per_head`, and is followed only by the stage that leads to victims.
struct MixingStage {
  enum class Along : std::uint8_t { Regions, Groups };

  Along axis = Along::Regions;
  std::size_t layer = 0;  // which of the axis's matrices
  bool transposed = false;
  std::size_t input = 0;  // numbers of vectors
  std::size_t output = 0;
  bool per_head = false;
  std::int32_t contact_rate = -1;  // an index into Infection::contact_rates(), or -1 for none

  // These two change only the rounding. One matrix over all patches has always been summed in
  // another order than layers are, and a seed must keep its numbers under both.
  bool diagonal_last = false;  // each row's sum ends with the diagonal; only along a sole axis
  bool after_susceptibility = false;  // step 3 waits for that factor; only in a sole stage

  [[nodiscard]] bool has_contact_rate() const { return contact_rate >= 0; }
  /// The same stage, with the transpose of its matrix.
  [[nodiscard]] MixingStage reversed() const {
    MixingStage stage = *this;
    stage.transposed = !transposed;
    return stage;
  }
};

/// A list of stages, in the order of their outputs. Vector 0 is each patch's pressure, and the last
/// vector is its force of infection. The product of the matrices is never formed.
///
/// Each patch is one group of one region. A stage reads only earlier vectors, and none is
/// overwritten, so the stages can also be followed backwards, with each matrix's transpose.
struct MixingPlan {
  MixingAxis regions;
  MixingAxis groups;
  bool regions_outer = true;  // else the groups are the outer axis of the patches
  bool layered = false;       // else each patch is a region, and there is one matrix
  std::vector<MixingStage> stages;

  // Derived by finish().
  bool from_prevalence = false;  // the pressure is I / N; it is I if a stage divides by N later
  bool full = false;             // the one matrix has every entry, and suits multiply_full()
  std::size_t entries = 0;       // the multiplications that it takes to apply every layer once
  double most_contacts = 1;      // the largest sum of a row of any layer

  void finish();

  [[nodiscard]] std::size_t patches() const { return regions.size * groups.size; }
  [[nodiscard]] std::size_t vectors() const { return stages.back().output + 1; }
  [[nodiscard]] std::size_t patch(std::size_t region, std::size_t group) const {
    return region * regions.stride + group * groups.stride;
  }

  [[nodiscard]] const MixingAxis& axis(const MixingStage& stage) const {
    return stage.axis == MixingStage::Along::Regions ? regions : groups;
  }
  [[nodiscard]] const PatchMatrix& matrix(const MixingStage& stage) const {
    return (stage.transposed ? axis(stage).transposes : axis(stage).layers)[stage.layer];
  }

  /// Calls visit(other patch, entry) for each term of a stage's product in a patch.
  template <class Visit>
  void for_each_term(const MixingStage& stage, std::size_t patch, Visit visit) const {
    const std::size_t stride = axis(stage).stride;
    const std::size_t row = patch / stride % axis(stage).size;
    const std::size_t first = patch - row * stride;
    matrix(stage).for_each_in_row(
        row, [&](std::size_t column, double entry) { visit(first + column * stride, entry); });
  }

  /// Whether the residents of another patch meet this one's contact rate.
  [[nodiscard]] bool hosts_visitors(std::size_t patch) const;
};

}  // namespace epijump
