#pragma once

#include "state/archive.hpp"
#include "state/state.hpp"

namespace epijump {

inline constexpr std::uint32_t nowhere = ~0U;

/// What InfectionSampler and LayeredSampler have in common. Each draws candidates for one infection
/// from tables of bounds, and counts the work that it wastes as those bounds grow loose.
class SamplerBase {
 public:
  [[nodiscard]] bool worn_out() const { return waste_ > patience_; }

 protected:
  /// `rejections` gives the patience from the numbers of patches and of the matrices' entries.
  SamplerBase(State& state, const Infection& infection, double (*rejections)(double, double))
      : state_(state),
        net_(state.net),
        infection_(infection),
        by_visits_(!net_.mixing.from_prevalence),
        patience_(rejections(static_cast<double>(net_.patches),
                             static_cast<double>(net_.mixing.entries))) {}

  /// The least factor by which `reference` covers `value`.
  static double factor_needed(double value, double reference) {
    return value > 0 ? value / reference : 0;
  }

  std::uint32_t reject() {
    waste_ += 1;
    return nowhere;
  }

  /// Brings all of a patch's slots that depend on time to the present instant.
  double true_contact_rate(std::size_t patch, const Bounded& contact_rate) {
    double* slots = state_.patch(patch);
    slots[net_.time()] = state_.time;
    execute(net_.instant_program, slots);
    const double rate = slots[contact_rate.exact];
    if (!math::is_rate(rate)) state_.fail_rate(infection_.transition, patch, rate);
    return rate;
  }

  /// Reports a value in a patch for which the infection has no bound.
  void check(std::size_t patch) const {
    const double* slots = state_.patch(patch);
    const auto require = [&](bool valid, const char* what, Slot slot, const char* advice) {
      if (!valid) fail(patch, what, slots[slot], advice);
    };
    const auto require_rate = [&](const char* what, Slot slot) {
      require(math::is_rate(slots[slot]), what, slot, "It must be finite and not negative.");
    };
    require_rate("contact rate", infection_.contact_rate.upper);
    for (const Bounded& layer : infection_.layers)
      require_rate("contact rate times a layer's weight", layer.upper);
    require_rate("infectious count", infection_.infectious);
    require_rate("susceptibility", infection_.susceptibility);
    if (const Bounded& chance = infection_.probability; infection_.logarithmic) {
      require_rate("probability", chance.upper);
      require(slots[chance.lower] <= 1, "probability", chance.lower, "It must be between 0 and 1.");
    }
    const double size = slots[infection_.size];
    require(math::is_rate(size) && (size > 0 || slots[infection_.infectious] == 0),
            "N =", infection_.size, "It must not be negative, nor 0 where anyone is infectious.");
  }

  State& state_;
  const Net& net_;
  const Infection& infection_;
  bool by_visits_;    // else the regions mix by contacts
  double waste_ = 0;  // in rejected candidates

 private:
  [[gnu::cold]] void fail(std::size_t patch, const char* what, double value,
                          const char* advice) const {
    state_.fail(state_.named(infection_.transition) + " has " + what + " " + text(value), patch,
                advice);
  }

  double patience_;
};

}  // namespace epijump
