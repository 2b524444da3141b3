#pragma once

// What the tables of InfectionSampler and LayeredSampler have in common.

#include "state/state.hpp"

namespace epijump {

/// The least factor by which `reference` covers `value`.
inline double factor_needed(double value, double reference) {
  return value > 0 ? value / reference : 0;
}

/// Reports a value in one patch for which an infection has no bound.
struct InfectionCheck {
  const State& state;
  const Infection& infection;
  std::size_t patch;

  void require(bool valid, const char* what, double value, const char* advice) const {
    if (valid) return;
    state.fail(state.named(infection.transition) + " has " + what + " " + text(value), patch,
               advice);
  }
  void require_rate(const char* what, Slot slot) const {
    const double value = state.patch(patch)[slot];
    require(math::is_rate(value), what, value, "It must be finite and not negative.");
  }
  /// N must not be negative, and must be above zero if anyone is infectious.
  void require_size() const {
    const double* row = state.patch(patch);
    const double size = row[infection.size];
    require(math::is_rate(size) && (size > 0 || row[infection.infectious] == 0), "N =", size,
            "It must not be negative, nor 0 where anyone is infectious.");
  }
};

}  // namespace epijump
