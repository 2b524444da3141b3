#include "engines/clock_leap/gates.hpp"

#include <utility>

namespace epijump {

Gates::Gates(const State& state, const Routes& routes)
    : state_(state), net_(state.net), routes_(routes), values_(net_.channels(), 1) {
  const Formulas formulas(net_);
  std::vector<Slot> wanted;
  for (std::uint32_t index = 0; index < net_.transitions.size(); ++index) {
    const Transition& transition = net_.transitions[index];
    const bool immediate = transition.kind == Kind::Immediate;
    if (!immediate && (transition.kind != Kind::Delay || transition.guard == net_.one())) continue;
    const Term term = immediate ? transition.upper : Term{transition.guard, net_.one(), net_.one()};
    Formula formula = formulas.of({term.constant, term.count, term.factor});
    wanted.insert(wanted.end(), formula.results.begin(), formula.results.end());
    if (immediate) std::erase(formula.counts, transition.inputs[0].slot);
    steady_ = steady_ && formula.counts.empty() && formula.totals.empty();
    gates_.push_back({index, term, std::move(formula.program)});
  }
  std::ranges::copy(formulas.of(wanted).summed, std::back_inserter(wanted));
  all_ = formulas.of(wanted);
}

bool Gates::find(std::span<const double> most) {
  if (gates_.empty()) return true;
  ranges_.resize(state_.slots.size());
  std::ranges::transform(state_.slots, ranges_.begin(), [](double x) { return Range{x, x}; });
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    for (const Slot count : all_.counts) {
      Range& range = ranges_[patch * state_.width + count];
      for (const auto& [route, gain, loss] : routes_.movers(patch, count))
        range = {std::max(range.low - loss * most[route], 0.0), range.high + gain * most[route]};
    }
  }
  for (const std::size_t index : all_.totals)
    totals_.bound(net_, net_.totals[index], ranges_.data());
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    Range* ranges = &ranges_[patch * state_.width];
    for (const auto& [index, term, program] : gates_) {
      Range& input = ranges[net_.transitions[index].inputs[0].slot];
      const Range known = input;
      if (net_.transitions[index].kind == Kind::Immediate) input = {1, count_limit};
      execute(program, ranges);
      const Range gate = (ranges[term.constant] * ranges[term.count]) * ranges[term.factor];
      input = known;
      if (!gate.is_point() || !gate.is_rate()) return false;
      values_[patch * net_.transitions.size() + index] = gate.low;
    }
  }
  return true;
}

}  // namespace epijump
