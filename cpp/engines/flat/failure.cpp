#include "engines/flat/failure.hpp"

#include "engines/infection/force_of_infection.hpp"
#include "engines/rates/channels.hpp"

namespace epijump {
namespace {

/// By patch. Throws unless all are valid.
std::vector<double> true_rates(State& state, std::uint32_t index) {
  const Net& net = state.net;
  const Transition& transition = net.transitions[index];
  std::vector<double> rates(net.patches);
  if (transition.kind != Kind::Infection) {
    for (std::size_t patch = 0; patch < net.patches; ++patch)
      rates[patch] = state.true_rate(index, patch, state.time);
    return rates;
  }
  const Infection& infection = net.infections[transition.link];
  for (std::size_t patch = 0; patch < net.patches; ++patch) {
    double* slots = state.patch(patch);
    slots[net.time()] = state.time;
    execute(net.instant_program, slots);
    if (const double chance = slots[infection.probability.exact]; !(chance >= 0 && chance <= 1)) {
      state.fail(state.named(index) + " has probability " + text(chance), patch,
                 "It must be between 0 and 1.");
    }
  }
  ForceOfInfection(net).find_rates(infection, state, rates);
  for (std::size_t patch = 0; patch < net.patches; ++patch) {
    if (!math::is_rate(rates[patch])) state.fail_rate(index, patch, rates[patch]);
  }
  return rates;
}

}  // namespace

void report_failure(State& state) {
  const Net& net = state.net;
  Channels(state).start();  // checks the bounds, and what each infection is made of

  double everyone = 0;
  for (std::size_t patch = 0; patch < net.patches; ++patch)
    everyone += state.patch(patch)[net.total()];
  const bool overflows = everyone >= count_limit;
  // The fastest transition is to blame, or for an overflow the fastest that adds to the counts.
  std::pair<bool, double> worst{false, -1};
  std::uint32_t culprit = 0;
  std::size_t where = 0;
  for (std::uint32_t index = 0; index < net.transitions.size(); ++index) {
    const std::vector<double> rates = true_rates(state, index);
    for (std::size_t patch = 0; patch < net.patches; ++patch) {
      const std::pair blame{overflows && net.transitions[index].growth > 0, rates[patch]};
      if (blame <= worst) continue;
      worst = blame;
      culprit = index;
      where = patch;
    }
  }
  if (overflows) state.fail_overflow(culprit, where);
  state.fail_coarse_clock(culprit, where, worst.second);
}

}  // namespace epijump
