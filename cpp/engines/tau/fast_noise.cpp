#include "engines/tau/fast_noise.hpp"

#include "engines/tau/leap_firings.hpp"

namespace epijump {
namespace {

// The counts may already be a few deviations from their balance, and they fluctuate many times in
// one leap, so a threshold must be this far away.
constexpr double deviations_to_threshold = 8;
constexpr double most_firings_followed = 1e7;  // across one threshold
constexpr double nudge = 1.0 / 1024;  // of a firing; exact, so that a conserved sum stays the same

}  // namespace

/// The rates after some net firings of a reaction. False if one is not valid.
bool FastNoise::probe(std::span<const double> counts, std::size_t reaction, double firings,
                      std::vector<double>& rates) {
  probe_.assign(counts.begin(), counts.end());
  reactions_.add(reaction, firings, probe_);
  rates.resize(reactions_.size());
  return !reactions_.evaluate(probe_, state_.time, rates);
}

void FastNoise::read_margins(std::vector<double>& margins) {
  const Net& net = state_.net;
  margins.clear();
  for (std::size_t patch = 0; patch < net.patches; ++patch) {
    slots_.assign(state_.patch(patch), state_.patch(patch) + state_.width);
    execute(net.margin_program, slots_.data());
    for (const Slot margin : net.margins) margins.push_back(slots_[margin]);
  }
}

/// Whether the noise could use up some margin, judged by its tangent and by its chord to each side.
bool FastNoise::nears_threshold(std::span<const double> counts, std::size_t reaction,
                                double deviation) {
  const double reach = std::ceil(deviations_to_threshold * deviation);
  for (const double firings : {nudge, reach, -reach}) {
    probe(counts, reaction, firings, above_);
    read_margins(above_);
    for (std::size_t index = 0; index < margins_.size(); ++index) {
      const double change = std::abs((above_[index] - margins_[index]) * reach / firings);
      if (change > std::abs(margins_[index])) return true;
    }
  }
  return false;
}

bool FastNoise::bends_rate(std::span<const double> counts, std::span<const double> rates,
                           std::size_t reaction, double deviation, double length) {
  if (!probe(counts, reaction, 2 * deviation, above_) ||
      !probe(counts, reaction, -2 * deviation, below_))
    return true;
  for (std::size_t index = 0; index < rates.size(); ++index) {
    // The noise adds half of this to a rate's mean, and a linearised leap takes as much away.
    const double error = std::abs(above_[index] + below_[index] - 2 * rates[index]) / 4;
    const double allowed =
        4 * epsilon_ * epsilon_ * rates[index] + negligible_firings(epsilon_) / length;
    if (error > allowed && !sensitivities_.fast(index)) return true;
  }
  return false;
}

/// Whether the slow trend carries the counts past any threshold so quickly that the noise cannot
/// matter, while exact steps through the crossing would be too many. Never so if a condition is an
/// equality, which a leap could jump over.
bool FastNoise::passes_quickly(std::span<const double> counts, std::size_t reaction, double rate,
                               double deviation, Trend trend) const {
  double drift = 0;
  double turnover = 0;
  double members = 0;
  for (const auto [count, amount] : reactions_.changes(reaction)) {
    drift += trend.drift[count] / std::abs(amount);
    turnover += trend.spread[count] / std::abs(amount);
    members += counts[count] / std::abs(amount);
  }
  const double crossing = deviations_to_threshold * deviation / std::abs(drift);
  return !state_.net.has_equality && crossing * turnover < epsilon_ * members &&
         crossing * rate > most_firings_followed;
}

bool FastNoise::matters(std::span<const double> counts, std::span<const double> rates, Trend trend,
                        double length) {
  const bool thresholds = !state_.net.margins.empty();
  if (thresholds) {
    probe(counts, 0, 0, above_);
    read_margins(margins_);
  }
  for (std::size_t index = 0; index < rates.size(); ++index) {
    const auto changes = reactions_.changes(index);
    // Of the two reactions of a pair, one will do.
    if (!sensitivities_.fast(index) || std::ranges::min(changes, {}, &Change::slot).amount < 0)
      continue;
    double precision = 0;  // of the net firings, as under mass action
    for (const auto [count, amount] : changes) precision += amount * amount / (counts[count] + 1);
    const double deviation = 1 / std::sqrt(precision);
    if ((thresholds && !passes_quickly(counts, index, rates[index], deviation, trend) &&
         nears_threshold(counts, index, deviation)) ||
        bends_rate(counts, rates, index, deviation, length))
      return true;
  }
  return false;
}

}  // namespace epijump
