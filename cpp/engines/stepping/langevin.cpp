#include "engines/stepping/langevin.hpp"

#include "engines/stepping/step_grid.hpp"
#include "random/variates.hpp"

namespace epijump {

Langevin::Langevin(State& state, double dt)
    : Engine(state),
      reactions_(state, true),
      dt_(dt),
      counts_(reactions_.dimension()),
      rates_(reactions_.size()) {}

void Langevin::step(double end) {
  const double length = end - state_.time;
  reactions_.read(counts_);
  reactions_.evaluate_checked(counts_, state_.time, rates_);
  for (std::size_t index = 0; index < rates_.size(); ++index) {
    const double mean = rates_[index] * length;
    if (mean == 0) continue;
    double extent = mean + std::sqrt(mean) * standard_normal(state_.random);
    for (const Change& change : reactions_.changes(index)) {
      if (change.slot % net_.counts() >= net_.counts() - net_.counters) continue;
      const double count = std::max(counts_[change.slot], 0.0);
      if (count + extent * change.amount < 0) extent = -count / change.amount;
    }
    reactions_.add(index, extent, counts_);
    state_.firings[reactions_.channel(index)] += extent;
  }
  reactions_.add_up_chains(counts_);
  reactions_.commit(counts_, end);
}

Outcome Langevin::advance(double until, Budget& budget) {
  require_usable_step(state_, dt_, until);
  while (state_.alarms.empty()) {
    if (state_.time >= until) return Outcome::Reached;
    if (budget <= 0) return Outcome::Busy;
    budget -= 2 * static_cast<Budget>(reactions_.cost());
    const double end = state_.time + dt_;
    step(end + 1e-6 * dt_ < until ? end : until);  // rounding must not leave a sliver of a step
  }
  return Outcome::Alarm;
}

}  // namespace epijump
