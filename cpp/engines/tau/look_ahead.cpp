#include "engines/tau/look_ahead.hpp"

#include <algorithm>
#include <cmath>

#include "engines/tau/leap_firings.hpp"

namespace epijump {

LookAhead::LookAhead(State& state, Reactions& reactions, double epsilon)
    : state_(state),
      reactions_(reactions),
      epsilon_(epsilon),
      noise_(reactions.dimension()),
      probe_(reactions.dimension()),
      middle_(reactions.size()),
      above_(reactions.size()),
      below_(reactions.size()) {}

bool LookAhead::needed() const {
  const Net& net = state_.net;
  if (net.curved) return true;
  for (const Slot summand : net.summands) {
    for (std::size_t patch = 0; patch < net.patches; ++patch) {
      if (std::signbit(state_.patch(patch)[summand])) return true;
    }
  }
  return false;
}

bool LookAhead::smooth(std::span<const double> counts, std::span<const double> rates,
                       std::span<const double> drift, std::span<const double> noisy_rates,
                       double length) {
  // Two standard deviations of each reaction, so the probes conserve what the transitions do. The
  // signs are random, since any fixed choice would cancel in some rate.
  std::ranges::fill(noise_, 0);
  for (std::size_t index = 0; index < rates.size(); ++index) {
    const double sign = state_.random.uniform() - 0.5;
    reactions_.add(index, std::copysign(2 * std::sqrt(noisy_rates[index] * length), sign), noise_);
  }
  const auto valid = [&](double elapsed, double side, std::span<double> found) {
    for (std::size_t count = 0; count < counts.size(); ++count)
      probe_[count] = counts[count] + drift[count] * elapsed + side * noise_[count];
    return !reactions_.evaluate(probe_, state_.time, found);
  };
  if (!valid(length, 1, above_) || !valid(length, -1, below_) || !valid(length / 2, 0, middle_))
    return false;

  // A rate of mass action passes both tests: its drift and noise come to 3 epsilons, or a fifth for
  // a count of 10, and its bend to about their square.
  const double most_change = std::max(4 * epsilon_, 0.25);
  const double most_bend = 4 * epsilon_ * epsilon_;
  const double negligible = negligible_firings(epsilon_) / length;
  for (std::size_t index = 0; index < rates.size(); ++index) {
    const double rate = rates[index];
    const double change = std::max(std::abs(above_[index] - rate), std::abs(below_[index] - rate));
    const double bend = std::abs(rate + (above_[index] + below_[index]) / 2 - 2 * middle_[index]);
    if (change > most_change * rate + negligible || bend > most_bend * rate + negligible)
      return false;
  }
  return true;
}

}  // namespace epijump
