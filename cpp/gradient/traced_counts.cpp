#include "gradient/traced_counts.hpp"

#include "engines/stepping/runge_kutta.hpp"

namespace epijump::gradient {
namespace {

// As in runge_kutta.cpp, interventions.cpp and transfers.cpp.
constexpr double rounding = 1e-12;
constexpr double forgiven_dip = 1e-5;
constexpr double near_whole = 1e-9;
constexpr double solver_error = 1e-6;

}  // namespace

TracedCounts::TracedCounts(const Problem& problem, Graph& graph, TracedSlots& slots, bool careful)
    : turnover(graph.value(zero)),
      problem_(problem),
      net_(*problem.job->net),
      graph_(graph),
      slots_(slots),
      mixing_(net_, graph, slots),
      careful_(careful),
      conserves_(!careful && net_.moves.empty()),
      lowered_(net_.counts()),
      firings_(net_.observed_firings.size()) {
  for (std::size_t index = 0; index < net_.transitions.size(); ++index) {
    const Transition& transition = net_.transitions[index];
    conserves_ = conserves_ && transition.growth == 0;
    for (const Change& change : transition.changes) {
      if (change.amount >= 0 || is_chain(change.slot)) continue;
      const bool fades = std::ranges::count(transition.inputs, change.slot, &Change::slot) > 0;
      (fades ? exits_ : drains_).emplace_back(index, change);
      lowered_[change.slot] = true;
    }
  }
}

bool TracedCounts::is_chain(Slot count) const {
  return std::ranges::count(net_.chains, count, &Chain::count) > 0;
}

void TracedCounts::add_up() {
  Sum counts;
  for (Slot count = 0; count < net_.visible; ++count) counts.push_back({1, slots_[count].id});
  slots_[net_.total()] = graph_.sum(counts);
}

void TracedCounts::share_totals(bool only_watched) {
  for (const Total& total : net_.totals) {
    if (only_watched && !total.watched) continue;
    slots_.execute(total.program);
    slots_[total.value] = mixing_.total(total.group_of, slots_[total.summand]);
  }
}

void TracedCounts::start(double time) {
  for (Slot count = 0; count < net_.counts(); ++count) {
    slots_[count] = graph_.by_patch(
        [&](std::size_t patch) { return problem_.job->initial.row(0, patch)[count]; });
  }
  const Values frame = slots_.frame_of(
      problem_.initial, [&](Slot parameter) { return slots_.underlying(parameter, time); });
  for (const auto [count, slot] : problem_.initial.outputs) {
    graph_.require(frame[slot] + near_whole);
    slots_[count] = max(frame[slot], 0);
  }
  for (const Chain& chain : net_.chains) slots_[chain.first_stage] = slots_[chain.count];
  add_up();
}

TracedCounts::Values TracedCounts::find_rates(double time, bool is_trial) {
  slots_.set_time(time);
  share_totals(true);
  slots_.execute(net_.state_program);
  slots_.execute(net_.instant_program);
  if (careful_ && !is_trial) slots_.execute(net_.boundary_program);
  Values rates;
  for (const Transition& transition : net_.transitions) {
    const auto [constant, count, factor] = transition.lower;
    Value rate = transition.kind == Kind::Infection
                     ? mixing_.rate_of(net_.infections[transition.link])
                 : transition.timed ? slots_[transition.exact]
                                    : slots_[constant] * slots_[count] * slots_[factor];
    // A rate such as X (X - 1) is negative between whole numbers, where its inputs are missing.
    for (const auto [input, copies] : transition.inputs) {
      if (copies > 1) rate = gate(max(less(copies - 1, slots_[input]), less(0, rate)), rate);
    }
    if (!is_trial)
      graph_.require(careful_ ? rate + forgiven_dip * slots_[transition.magnitude] : rate);
    rates.push_back(rate);
  }
  return rates;
}

/// A count that is empty at the start of a step shows its turnover only in the trials.
void TracedCounts::check_stability(const Values& rates, double length, bool is_trial) {
  std::vector<Sum> exits(net_.counts());
  for (const auto& [index, change] : exits_)
    exits[change.slot].push_back({-change.amount * length, rates[index].id});
  for (Slot count = 0; count < net_.counts(); ++count) {
    if (exits[count].empty()) continue;
    const Value taken = graph_.sum(exits[count]);
    if (!is_trial)
      graph_.require(RungeKutta::most_turnover * slots_[count] - taken + (careful_ ? 1e-300 : 0));
    const Value own = taken / (slots_[count] + 1e-200);
    turnover = max(turnover, gate(less(0, own), own));  // which leaves out NaN
  }
}

void TracedCounts::add_changes(const Transition& transition, Value extent, std::vector<Sum>& sums) {
  for (const auto [count, amount] : transition.changes) {
    sums[count].push_back({amount, extent.id});
    if (transition.kind == Kind::Move)
      sums[count].push_back({1, mixing_.arrivals(net_.moves[transition.link], extent).id});
  }
}

/// As Flows::cut_drains, with enough rounds unless the drains form a circle.
void TracedCounts::cut_drains(Values& counts, Values& extents) {
  for (std::size_t round = 0; round < drains_.size(); ++round) {
    Values taken(counts.size(), graph_.value(zero));
    for (const auto& [index, change] : drains_)
      taken[change.slot] = taken[change.slot] - change.amount * extents[index];
    for (const auto& [index, change] : drains_) {
      const Value own = -change.amount * extents[index];
      const Value shortage = max(-1 * counts[change.slot], 0);
      const Value undone =
          min(share(shortage, max(taken[change.slot], own)), 1) * max(extents[index], 0);
      for (const auto [count, amount] : net_.transitions[index].changes)
        counts[count] = counts[count] - amount * undone;
      extents[index] = extents[index] - undone;
      taken[change.slot] = taken[change.slot] - own;
    }
  }
}

void TracedCounts::move(const Values& start, Values& extents, bool is_trial) {
  std::vector<Sum> sums;
  for (const Value count : start) sums.push_back({{1, count.id}});
  for (std::size_t index = 0; index < extents.size(); ++index)
    add_changes(net_.transitions[index], extents[index], sums);
  Values counts;
  for (const Sum& sum : sums) counts.push_back(graph_.sum(sum));
  if (careful_) cut_drains(counts, extents);
  for (const Chain& chain : net_.chains) {
    Sum stages;
    for (Slot stage = 0; stage < chain.stages; ++stage)
      stages.push_back({1, counts[chain.first_stage + stage].id});
    counts[chain.count] = graph_.sum(stages);
  }
  for (Slot count = 0; count < net_.counts(); ++count) {
    if (!careful_ && lowered_[count]) graph_.require(counts[count]);
    if (careful_ && !is_trial) graph_.require(counts[count] + rounding * slots_[net_.total()]);
    slots_[count] = careful_ ? max(counts[count], 0) : counts[count];
  }
  if (!conserves_) add_up();
}

void TracedCounts::step(double begin, double end, double length) {
  const Values start(&slots_[0], &slots_[net_.counts()]);
  std::vector<Sum> weighted(net_.transitions.size());
  Values extents(weighted.size());
  Values rates;
  for (const RungeKutta::Stage& stage : RungeKutta::stages) {
    const bool is_trial = stage.share > 0;
    for (std::size_t index = 0; index < rates.size(); ++index)
      extents[index] = rates[index] * (stage.share * length);
    if (is_trial) move(start, extents, true);
    rates = find_rates(stage.time(begin, end, length), is_trial);
    if (careful_ || !is_trial) check_stability(rates, length, is_trial);
    const double weight = stage.weight * length / RungeKutta::total_weight;
    for (std::size_t index = 0; index < rates.size(); ++index)
      weighted[index].push_back({weight, rates[index].id});
  }
  for (std::size_t index = 0; index < extents.size(); ++index)
    extents[index] = graph_.sum(weighted[index]);
  move(start, extents, false);
  for (std::size_t firing = 0; firing < firings_.size(); ++firing) {
    for (std::size_t index = 0; index < extents.size(); ++index) {
      const Transition& transition = net_.transitions[index];
      const Slot observed = net_.observed_firings[firing].value;
      const auto times =
          static_cast<double>(std::cmp_equal(transition.reported, observed)
                                  ? 1
                                  : std::ranges::count(transition.also_reported, observed));
      if (times > 0) firings_[firing].push_back({times, extents[index].id});
    }
  }
}

std::vector<Value> TracedCounts::take_firings() {
  Values firings;
  for (Sum& sum : firings_) firings.push_back(graph_.sum(std::exchange(sum, {})));
  return firings;
}

/// Newcomers enter a chain's first stage, and leavers come from all in proportion.
void TracedCounts::assign(Value there, Slot count, Value value) {
  const Value before = slots_[count];
  slots_[count] = where(there, value, before);
  const auto chain = std::ranges::find(net_.chains, count, &Chain::count);
  if (chain == net_.chains.end()) return;
  const Value falls = there * less(value, before);
  const Value kept = where(falls, value / before, graph_.value(one));
  for (Slot stage = chain->first_stage; stage < chain->first_stage + chain->stages; ++stage)
    slots_[stage] = kept * slots_[stage];
  slots_[chain->first_stage] = slots_[chain->first_stage] + (there - falls) * (value - before);
}

void TracedCounts::act(const Intervention& intervention) {
  const Action& action = intervention.action;
  const Value there = graph_.mask(intervention.patches);
  const Values frame = slots_.frame_of(action, [&](Slot slot) { return slots_[slot]; });
  for (const auto [target, slot] : action.outputs) {
    if (target < net_.counts()) {
      graph_.require(there * frame[slot] + near_whole);
      assign(there, target, max(frame[slot], 0));
    } else {
      slots_[target] = where(there, frame[slot], slots_[target]);
    }
  }
  // All leave before any arrives.
  std::map<Slot, Sum> arriving;
  for (const Outflow& outflow : action.outflows) {
    Value unclaimed = graph_.value(one);
    for (const Outflow::Branch& branch : outflow.branches) {
      const Value part = there * frame[branch.share];
      graph_.require(part + rounding);
      unclaimed = unclaimed - part;
      if (!branch.removes)
        arriving[branch.destination].push_back({1, part.id, slots_[outflow.source].id});
    }
    graph_.require(unclaimed + rounding);
    assign(there, outflow.source, max(unclaimed, 0) * slots_[outflow.source]);
  }
  for (const auto& [count, sum] : arriving) assign(there, count, slots_[count] + graph_.sum(sum));
}

void TracedCounts::follow(const Movements& table, std::size_t row) {
  std::span<const Slot> counts = table.compartments;
  if (table.compartment[row] >= 0)
    counts = counts.subspan(static_cast<std::size_t>(table.compartment[row]), 1);
  Value part = graph_.constant(table.amount[row]);
  if (table.is_share[row] == 0) {
    Value present = graph_.value(zero);
    for (const Slot count : counts) present = present + slots_[count];
    graph_.require(graph_.mask({&table.origin[row], 1}) * (present - (1 - solver_error) * part));
    part = min(share(part, present), 1);
  }
  const auto carry = [&](Slot count) {
    slots_[count] = slots_[count] + mixing_.carried(table.origin[row], table.destination[row],
                                                    part * slots_[count]);
  };
  for (const Slot count : counts) {
    carry(count);
    const auto chain = std::ranges::find(net_.chains, count, &Chain::count);
    for (Slot stage = 0; chain != net_.chains.end() && stage < chain->stages; ++stage)
      carry(chain->first_stage + stage);
  }
}

void TracedCounts::take(const Timetable::Turn& turn, double end) {
  const Intervention& intervention = net_.interventions[turn.index];
  if (intervention.movements.time.empty()) {
    if (intervention.action.reads_totals) share_totals(false);
    if (intervention.lasts()) slots_.begin_measure(turn.index, end);
    act(intervention);
  } else {
    follow(intervention.movements, turn.count);
  }
  add_up();
}

}  // namespace epijump::gradient
