#include "engines/stepping/discrete_chain.hpp"

#include <numeric>

#include "random/variates.hpp"

namespace epijump {

DiscreteChain::DiscreteChain(State& state, double dt)
    : Engine(state),
      reactions_(state, false),
      grid_(dt),
      counts_(reactions_.dimension()),
      rates_(reactions_.size()) {}

double DiscreteChain::chance_of_firing() {
  reactions_.read(counts_);
  reactions_.evaluate_checked(counts_, grid_.time(), rates_);
  const double total = std::accumulate(rates_.begin(), rates_.end(), 0.0);
  const double chance = total * grid_.dt();
  if (chance > 1 + 1e-12) {
    const auto& fastest =
        reactions_[static_cast<std::size_t>(std::ranges::max_element(rates_) - rates_.begin())];
    const double advised = std::pow(10, std::floor(std::log10(0.5 / total)));
    state_.fail("with dt = " + text(grid_.dt()) + " the probabilities of one step, led by " +
                    state_.named(fastest.transition) + ", add up to " + text(chance),
                fastest.patch,
                "dt must be at most 1 / (total rate) throughout: try dt=" + text(advised) + ".");
  }
  return std::min(chance, 1.0);
}

void DiscreteChain::fire(double target) {
  for (std::size_t index = 0; index < rates_.size(); ++index) {
    target -= rates_[index] * grid_.dt();
    if (target >= 0) continue;
    const Reactions::Reaction& reaction = reactions_[index];
    state_.fire(reaction.transition, reaction.patch, reaction.destination);
    state_.refresh(reaction.patch);
    if (reaction.destination != reaction.patch) state_.refresh(reaction.destination);
    return;
  }
}

Outcome DiscreteChain::advance(double until, Budget& budget) {
  require_usable_step(state_, grid_.dt(), until);
  while (state_.alarms.empty()) {
    const double steps = grid_.steps_until(until);
    if (steps <= 0) {
      state_.time = until;
      return Outcome::Reached;
    }
    if (budget <= 0) return Outcome::Busy;
    budget -= static_cast<Budget>(reactions_.cost());
    const double chance = chance_of_firing();
    const double empty = net_.timed ? 0 : geometric(state_.random, chance);
    if (!(empty < steps && empty >= 0)) {
      grid_.take(steps);
      continue;
    }
    grid_.take(empty + 1);
    state_.time = std::clamp(grid_.time(), state_.time, until);
    fire(state_.random.uniform() * (net_.timed ? 1 : chance));
    if (grid_.ends_at(until)) state_.time = until;
  }
  return Outcome::Alarm;
}

}  // namespace epijump
