#include "engines/tau/forcing.hpp"

#include <algorithm>
#include <cmath>

#include "engines/rates/window.hpp"
#include "engines/tau/leap_firings.hpp"

namespace epijump {

Forcing::Forcing(State& state, double epsilon)
    : state_(state), net_(state.net), epsilon_(epsilon) {}

/// About the most infections that one unit of contact rate, in any one patch, can cause in all.
double Forcing::most_exposed(const Infection& infection) const {
  double exposed = 0;
  double prevalence = 0;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double* slots = state_.patch(patch);
    exposed += slots[infection.susceptible] * slots[infection.susceptibility];
    prevalence =
        std::max(prevalence, slots[infection.infectious] / std::max(slots[infection.size], 1.0));
  }
  return exposed * prevalence * net_.mixing.most_contacts;
}

/// The range of each timed rate in each patch. False if one has no valid bound.
bool Forcing::bound(double start, double width, std::vector<Range>& ranges) {
  if (!std::isfinite(Window::bound(state_, start, start + width).gap)) return false;
  ranges.clear();
  for (const Transition& transition : net_.transitions) {
    if (!transition.timed) continue;
    // A coupled infection's own terms tell only of local cases. Its season also acts on cases
    // elsewhere, and on visitors, so what is bounded is the contact rate and the probability.
    const Infection* coupled =
        transition.kind == Kind::Infection ? &net_.infections[transition.link] : nullptr;
    const double exposed = coupled != nullptr ? most_exposed(*coupled) : 0;
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      const double* slots = state_.patch(patch);
      if (coupled != nullptr) {
        for (const Bounded& contact_rate : coupled->contact_rates()) {
          const auto [lower, upper] = ranges.emplace_back(
              Range{exposed * slots[contact_rate.lower] * slots[coupled->probability.lower],
                    exposed * slots[contact_rate.upper] * slots[coupled->probability.upper]});
          if (exposed > 0 && !std::isfinite(upper - lower)) return false;
        }
      } else {
        const double lower = transition.lower.value(slots);
        ranges.push_back({lower, lower + transition.gap.value(slots)});
      }
    }
  }
  return true;
}

bool Forcing::steady(double width) {
  if (!bound(state_.time, width, whole_)) return false;
  const double negligible = negligible_firings(epsilon_) / width;
  bool level = true;
  for (const auto [lower, upper] : whole_) {
    if (upper - lower > std::max(2 * epsilon_ * upper, negligible)) return false;
    level = level && !(upper - lower > std::max(epsilon_ * epsilon_ * upper, negligible));
  }
  if (level) return true;

  // A leap takes each rate at its middle, which is right for a straight line. Each part of a line
  // has an equal share of its range. A part with more holds a bend, a jump, a pulse or a quick
  // cycle, and the excess is an error, which must be of second order.
  const double length = width / leaps_per_stretch;
  for (int part = 0; part < leaps_per_stretch; ++part) {
    if (!bound(state_.time + part * length, length, part_)) return false;
    for (std::size_t index = 0; index < whole_.size(); ++index) {
      const auto [lower, upper] = whole_[index];
      const double excess =
          part_[index].upper - part_[index].lower - (upper - lower) / leaps_per_stretch;
      if (excess > std::max(epsilon_ * epsilon_ * upper, negligible)) return false;
    }
  }
  return true;
}

double Forcing::width(double widest) {
  // No width is steady across a jump. This one still moves the clock.
  const double narrowest = 1e-12 * (std::abs(state_.time) + 1e-100);
  double width = std::clamp(widest, narrowest, 1e300);
  while (width > narrowest && !steady(width)) width /= 2;
  return width;
}

}  // namespace epijump
