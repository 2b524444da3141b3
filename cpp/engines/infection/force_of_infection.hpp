#pragma once

// The force of infection between patches, by the stages of the net's MixingPlan. The samplers of
// the exact engines only bound it, and come here for what they cannot settle. Within a single patch
// it is an ordinary formula, which the compiler writes.

#include <span>
#include <vector>

#include "state/state.hpp"

namespace epijump {

/// Those who are at a place, from however many patches.
struct Presence {
  double crowd = 0;
  double infectious = 0;  // weighted by the victim's pair probabilities, if there are any
  std::size_t patches = 0;
};

/// The products of the plan's first stage at one place, as one victim meets them.
Presence present_at(const Net& net, const Infection& infection, std::size_t victim,
                    std::size_t place, std::span<const double> sizes,
                    std::span<const double> infectious);

class ForceOfInfection {
 public:
  explicit ForceOfInfection(const Net& net);

  /// The rate of an infection in every patch, from slots that are up to date.
  void find_rates(const Infection& infection, const State& state, std::vector<double>& rates);

  /// Finds the force from values that `rising(patch, slot)` gives, but for the sizes, which
  /// `falling` gives. While sizes are above zero the force rises with the former and falls with the
  /// latter, so bounds on those give bounds on it.
  template <class Rising, class Falling>
  void compute(const Infection& infection, Rising rising, Falling falling) {
    const std::span<const Bounded> contact_rates = infection.contact_rates();
    double* const pressures = vectors_.front().data();
    double* const first_contact_rates = contact_rates_.front().data();
    const Slot first_contact_rate = contact_rates.front().exact;
    bool resized = false;
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      const double size = falling(patch, infection.size);
      const double infectious = rising(patch, infection.infectious);
      first_contact_rates[patch] = rising(patch, first_contact_rate);
      if (plan_.from_prevalence) {
        pressures[patch] = apply(Op::Share, infectious, size);
      } else {
        pressures[patch] = infectious;
        resized |= size != sizes_[patch];
        sizes_[patch] = size;
      }
    }
    const auto gather = [&](Slot slot, Vector& into) {
      for (std::size_t patch = 0; patch < net_.patches; ++patch) into[patch] = rising(patch, slot);
    };
    for (std::size_t layer = 1; layer < contact_rates.size(); ++layer)
      gather(contact_rates[layer].exact, contact_rates_[layer]);
    if (infection.logarithmic) gather(infection.probability.exact, probabilities_);
    run_stages(infection, resized);
  }

  /// After compute(): the rate for each susceptible of a patch.
  [[nodiscard]] double hazard(std::size_t patch, double susceptibility) const {
    const double force = vectors_.back()[patch] * susceptibility;
    return plan_.stages.back().after_susceptibility ? force * contact_rates_[0][patch] : force;
  }

 private:
  using Vector = std::vector<double>;  // by patch

  void run_stages(const Infection& infection, bool resized);
  void multiply(const MixingStage& stage, const Vector& x, Vector& product, bool same_x = false);
  void multiply_per_head(const MixingStage& stage, bool resized, Vector& crowds, Vector& product);
  void sum_by_victim(const Infection& infection);

  const Net& net_;
  const MixingPlan& plan_;
  std::vector<Vector> vectors_;  // as the plan numbers them
  Vector sizes_;                 // only if a stage divides by them
  std::vector<Vector> contact_rates_;
  Vector probabilities_;
  std::vector<Vector> crowds_;  // by stage: those present, while the sizes stay as they are
  Vector product_;
  Vector turned_;  // these two are [inner axis][outer axis]
  Vector turned_product_;
};

}  // namespace epijump
