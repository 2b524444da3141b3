#include "fit/own_state.hpp"

namespace epijump {
namespace {

/// Whatever is computed or assigned from an own slot is own too.
class Spread {
 public:
  Spread(const Net& net, OwnState& own) : net_(net), own_(own), kept_(net.width()) {}

  void keep(Slot slot) {
    if (!kept_[slot]) own_.kept.push_back(slot);
    kept_[slot] = true;
    mark(slot);
  }
  void mark(Slot slot) {
    grown_ = grown_ || !own_.slots[slot];
    own_.slots[slot] = true;
  }

  void complete() {
    while (std::exchange(grown_, false)) {
      for (std::size_t index = 0; index < net_.interventions.size(); ++index) through_action(index);
      through_series();
      through_measures();
      through(net_.constant_program);
      through_switches();
      through_delays();
    }
  }

 private:
  [[nodiscard]] bool any_own(const std::vector<Assignment>& list, Slot Assignment::* side) const {
    return std::ranges::any_of(list, [&](const Assignment& one) { return own_.slots[one.*side]; });
  }

  void through_action(std::size_t index) {
    const Intervention& intervention = net_.interventions[index];
    const Action& action = intervention.action;
    if (!intervention.timed) keep(intervention.previous);
    if (intervention.timed && intervention.movements.time.empty() && action.outflows.empty() &&
        !any_own(action.inputs, &Assignment::value) &&
        !any_own(action.outputs, &Assignment::target))
      return;
    own_.actions[index] = true;
    for (const Assignment& output : action.outputs) keep(output.target);
  }

  void through_series() {
    for (const SeriesSlots& series : net_.series) {
      if (!own_.slots[series.overridden]) continue;
      for (const Slot slot : {series.slope, series.origin, series.began, series.before}) keep(slot);
    }
  }

  void through_measures() {
    for (const Intervention& intervention : net_.interventions) {
      own_.measures |=
          intervention.lasts() &&
          (!intervention.timed || any_own(intervention.measure.held, &Assignment::value));
    }
    for (const MeasuredSlots& parameter : net_.measured)
      own_.measures |= own_.slots[parameter.underlying.value];
    if (!own_.measures) return;
    for (const auto& [underlying, effective] : net_.measured) {
      for (const Slot slot : {effective.value, effective.slope, effective.origin}) keep(slot);
    }
  }

  void through(const Program& program) {
    for (const Instruction& step : program) {
      if (own_.slots[step.a] || own_.slots[step.b]) mark(step.result);
    }
  }

  void through_delays() {
    for (const DelayedReport& report : net_.delayed_reports) {
      through(report.program);
      for (const Slot argument : report.delay.arguments) own_.delays |= own_.slots[argument];
    }
  }

  void through_switches() {
    through(net_.probe_program);
    for (const Switch& comparison : net_.switches) {
      if (!own_.slots[comparison.lower] && !own_.slots[comparison.upper]) continue;
      own_.switches = true;
      mark(comparison.held);
    }
  }

  const Net& net_;
  OwnState& own_;
  std::vector<bool> kept_;
  bool grown_ = false;
};

}  // namespace

OwnState::OwnState(const Job& job, const Swarm& swarm)
    : slots(job.net->width()), actions(job.net->interventions.size()) {
  const Net& net = *job.net;
  Spread spread(net, *this);
  for (Slot count = 0; count < net.counts(); ++count) spread.keep(count);
  spread.mark(net.total());
  for (const Total& total : net.totals) spread.mark(total.value);
  for (const RandomWalk& walk : net.walks) spread.keep(net.series[walk.series].value);
  for (const Coordinate& coordinate : swarm.coordinates())
    spread.keep(net.first_parameter() + coordinate.parameter);
  const Table& given = job.parameters;
  for (std::size_t particle = 1; given.replicate_stride != 0 && particle < job.rows.replicates;
       ++particle) {
    for (std::size_t patch = 0; patch < net.patches; ++patch) {
      for (Slot index = 0; index < net.parameters; ++index) {
        if (given.row(particle, patch)[index] != given.row(0, patch)[index])
          spread.keep(net.first_parameter() + index);
      }
    }
  }
  spread.complete();
}

Net OwnState::common_part(const Net& net) const {
  Net common = net;
  common.alarm = static_cast<Slot>(common.width());  // a new slot, which stays 0
  common.literals.push_back(0);
  common.state_program.clear();
  common.report_program.clear();
  common.totals.clear();
  common.watches_totals = false;
  for (std::size_t index = 0; index < actions.size(); ++index) {
    Intervention& intervention = common.interventions[index];
    if (actions[index]) intervention.action = {};
    if (measures) intervention.measure = {};
    std::ranges::fill(intervention.movements.amount, 0);
    std::ranges::fill(intervention.movements.is_share, 1);
  }
  for (RandomWalk& walk : common.walks) {
    walk.program.clear();
    walk.scale = Scale::Linear;
    walk.level = common.one();
    walk.sd = walk.memory = walk.shared = common.alarm;
  }
  const auto is_own = [&](const Switch& comparison) { return slots[comparison.held]; };
  common.bends -= static_cast<std::size_t>(
      std::ranges::count_if(std::span(net.switches).last(net.bends), is_own));
  std::erase_if(common.switches, is_own);
  return common;
}

}  // namespace epijump
