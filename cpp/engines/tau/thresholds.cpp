#include "engines/tau/thresholds.hpp"

#include <algorithm>
#include <cmath>

namespace epijump {
namespace {

constexpr double deviations = 4;  // a leap goes further than this once in 30,000

}  // namespace

/// How steeply each margin depends on a count or the time. A curved margin can be level here and
/// steep nearby, so the chords to `reach` on either side count as well as the tangent.
void Thresholds::find_slopes(Slot slot, double nudge, double reach) {
  const double value = slots_[slot];
  const double total = slots_[net_.total()];
  const auto try_step = [&](double step, bool chord) {
    slots_[slot] = value + step;
    if (slot < net_.visible) slots_[net_.total()] = total + step;
    execute(net_.margin_program, slots_.data());
    for (std::size_t index = 0; index < approaches_.size(); ++index) {
      Approach& approach = approaches_[index];
      const double slope = std::abs((slots_[net_.margins[index]] - approach.margin) / step);
      // A margin may rest at zero over a whole range, whose ends have margins of their own.
      if (!chord || (approach.margin != 0 && slope > approach.slope)) approach.slope = slope;
    }
  };
  try_step(nudge, false);
  if (reach > nudge && std::isfinite(reach)) {
    try_step(reach, true);
    if (slot != net_.time() && value > 0) try_step(-std::min(reach, value), true);
  }
  slots_[slot] = value;
  slots_[net_.total()] = total;
}

void Thresholds::allow_for(Slot variable, double drift, double spread, double length) {
  if (spread == 0 && drift == 0) return;
  const double speed = std::abs(drift);
  const double deviation = std::sqrt(spread);
  // The nudge is far below one member, or it could span a whole period of a floor.
  find_slopes(variable, 1e-3 + 1e-13 * std::abs(slots_[variable]),
              speed * length + deviations * deviation * std::sqrt(length));
  for (Approach& approach : approaches_) {
    approach.speed += approach.slope * speed;
    approach.deviation += approach.slope * deviation;
  }
}

double Thresholds::pace_in(std::size_t patch, std::span<const double> drift,
                           std::span<const double> spread, double length) {
  slots_.assign(state_.patch(patch), state_.patch(patch) + state_.width);
  execute(net_.margin_program, slots_.data());
  approaches_.clear();
  for (const Slot margin : net_.margins) approaches_.push_back({slots_[margin]});
  for (Slot count = 0; count < net_.counts(); ++count) {
    const std::size_t place = patch * net_.counts() + count;
    allow_for(count, drift[place], spread[place], length);
  }
  for (const Total& total : net_.totals) {
    if (!total.watched) continue;
    allow_for(total.value, state_.totals.flow_of(total.value, patch, drift, total_drifts_),
              state_.totals.flow_of(total.value, patch, spread, total_spreads_), length);
  }
  const bool timed = net_.timed || net_.switches_read_counts;  // a threshold may itself move
  if (timed) find_slopes(net_.time(), 1e-9 * (std::abs(state_.time) + 1), length);

  double fastest = 0;
  for (const auto& [margin, speed, deviation, slope] : approaches_) {
    if (!(speed + deviation > 0)) continue;  // Forcing and the runner deal with time alone
    // The drift may cover half of the margin, and the noise the rest.
    const double half = std::abs(margin) / 2;
    const double noise = deviations * deviation / half;
    fastest = std::max({fastest, (speed + (timed ? slope : 0)) / half, noise * noise});
  }
  return fastest;
}

double Thresholds::pace(std::span<const double> drift, std::span<const double> spread,
                        double length) {
  if (net_.margins.empty()) return 0;
  if (net_.watches_totals) {
    state_.share_watched_totals();
    state_.totals.add_up_flows(
        state_.slots.data(), drift,
        [](double slope, double flow, double /*terms*/) { return slope * flow; }, total_drifts_);
    state_.totals.add_up_flows(
        state_.slots.data(), spread,
        [](double slope, double flow, double terms) { return slope * slope * flow * terms; },
        total_spreads_);
  }
  double fastest = 0;
  for (std::size_t patch = 0; patch < net_.patches; ++patch)
    fastest = std::max(fastest, pace_in(patch, drift, spread, length));
  return fastest;
}

}  // namespace epijump
