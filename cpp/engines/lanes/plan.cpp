#include "engines/lanes/plan.hpp"

#include <algorithm>

namespace epijump {
namespace {

void add_change(LanePlan::Bank& bank, std::size_t transition, const Change& change) {
  const double scale = std::abs(change.amount) / 2;
  auto layer = std::ranges::find_if(bank.layers, [&](const LanePlan::Layer& known) {
    return known.slot == change.slot && known.scale == scale;
  });
  if (layer == bank.layers.end()) layer = bank.layers.insert(layer, {change.slot, scale, 0});
  const std::uint64_t code = change.amount > 0 ? 0b01 : 0b11;
  layer->table |= code << (62 - 2 * (bank.last - transition));
}

}  // namespace

LanePlan::LanePlan(const Net& net)
    : program(net.state_program),
      transitions(net.transitions.size()),
      watched(net.watched),
      alarm(net.alarm) {
  std::vector<bool> needed(net.width());
  std::fill_n(needed.begin(), net.counts(), true);
  for (const Term& term : direct_terms(net)) {
    // Leaving out a multiplication by one changes no bit.
    Rate rate{term.constant, term.count, term.factor, 2, false};
    if (rate.second == net.one()) --rate.factors;
    if (rate.first == net.one()) {
      rate.first = rate.second;
      --rate.factors;
    }
    rates.push_back(rate);
    needed[term.constant] = needed[term.count] = needed[term.factor] = true;
  }
  for (std::size_t index = 0, gap = transitions; index < transitions; ++index) {
    rates[index].checked = net.transitions[index].checked;
    if (net.transitions[index].timed) rates[gap++].checked = net.transitions[index].checked;
  }
  for (const Instruction& step : program) needed[step.a] = needed[step.b] = true;
  for (const Instruction& step : program) needed[step.result] = false;
  for (Slot slot = 0; slot < needed.size(); ++slot) {
    if (needed[slot]) inputs.push_back(slot);
  }

  for (std::size_t first = 0; first < transitions; first += bank_size) {
    Bank& bank = banks.emplace_back(Bank{first, std::min(first + bank_size, transitions), {}});
    for (std::size_t index = first; index < bank.last; ++index) {
      const Transition& transition = net.transitions[index];
      for (const Change& change : transition.changes) add_change(bank, index, change);
      if (transition.growth != 0 && needed[net.total()]) {
        add_change(bank, index, {net.total(), transition.growth});
      }
    }
  }
}

}  // namespace epijump
