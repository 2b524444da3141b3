#include "engines/stepping/thresholds.hpp"

namespace epijump {

double Thresholds::pace_in(std::size_t patch, const double* drift, const double* spread) {
  row_.assign(state_.patch(patch), state_.patch(patch) + state_.width);
  execute(net_.margin_program, row_.data());
  approaches_.clear();
  for (const Slot margin : net_.margins) approaches_.push_back({row_[margin], 0, 0});
  for (Slot count = 0; count < net_.counts(); ++count) {
    if (spread[count] == 0) continue;
    const double nudge = 1e-6 * (row_[count] + 1);
    row_[count] += nudge;
    row_[net_.total()] += nudge;
    execute(net_.margin_program, row_.data());
    for (std::size_t index = 0; index < approaches_.size(); ++index) {
      Approach& approach = approaches_[index];
      const double slope = std::abs(row_[net_.margins[index]] - approach.margin) / nudge;
      approach.speed += slope * std::abs(drift[count]);
      approach.deviation += slope * std::sqrt(spread[count]);
    }
    for (const Slot slot : {count, net_.total()}) row_[slot] = state_.patch(patch)[slot];
  }
  double fastest = 0;
  for (const auto& [margin, speed, deviation] : approaches_) {
    if (!(deviation > 0)) continue;
    // The drift may cover half of the margin, and four standard deviations the rest.
    const double noise = 8 * deviation / std::abs(margin);
    fastest = std::max({fastest, 2 * speed / std::abs(margin), noise * noise});
  }
  return fastest;
}

double Thresholds::pace(std::span<const double> drift, std::span<const double> spread) {
  double fastest = 0;
  for (std::size_t patch = 0; !net_.margins.empty() && patch < net_.patches; ++patch) {
    const std::size_t first = patch * net_.counts();
    fastest = std::max(fastest, pace_in(patch, &drift[first], &spread[first]));
  }
  return fastest;
}

}  // namespace epijump
