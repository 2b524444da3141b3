#include "model/net.hpp"

#include <algorithm>
#include <iterator>
#include <numeric>
#include <stdexcept>

#include "frozen/constants.hpp"

namespace epijump {
namespace {

using Sources = std::vector<Slot>;  // ascending

Sources united(const Sources& a, const Sources& b) {
  Sources both;
  std::ranges::set_union(a, b, std::back_inserter(both));
  return both;
}

std::vector<Dependents> find_dependents(const Net& net) {
  std::vector<Dependents> dependents(net.total() + 1);
  std::vector<Sources> sources(net.width());
  for (Slot count = 0; count <= net.total(); ++count) sources[count] = {count};
  for (const Instruction& step : net.state_program) {
    sources[step.result] = united(sources[step.a], sources[step.b]);
    for (const Slot count : sources[step.result]) dependents[count].program.push_back(step);
  }
  for (std::uint32_t index = 0; index < net.transitions.size(); ++index) {
    const Transition& transition = net.transitions[index];
    Sources read = united(sources[transition.upper.count], sources[transition.upper.factor]);
    read = united(read, sources[transition.guard]);
    for (const Change& input : transition.inputs) read = united(read, {input.slot});
    for (const Slot count : read) dependents[count].transitions.push_back(index);
  }
  return dependents;
}

std::vector<bool> find_read(const Net& net) {
  std::vector<bool> read(net.width());
  for (const Program* program : {&net.state_program, &net.instant_program}) {
    for (const Instruction& step : *program) read[step.a] = read[step.b] = true;
  }
  for (const Transition& transition : net.transitions) {
    for (const Term& term : {transition.lower, transition.gap}) {
      read[term.constant] = read[term.count] = read[term.factor] = true;
    }
  }
  for (const Infection& infection : net.infections) {
    read[infection.susceptible] = read[infection.infectious] = true;
  }
  for (const Total& total : net.totals) {
    if (!total.watched) continue;
    read[total.summand] = true;
    for (const Instruction& step : total.program) read[step.a] = read[step.b] = true;
  }
  return read;
}

void list_watchers(Net& net) {
  net.first_watcher.assign(net.patches + 1, 0);
  for (std::uint32_t index = 0; index < net.interventions.size(); ++index) {
    if (net.interventions[index].timed) continue;
    net.whens.push_back(index);
    for (const std::uint32_t patch : net.interventions[index].patches)
      ++net.first_watcher[patch + 1];
  }
  std::partial_sum(net.first_watcher.begin(), net.first_watcher.end(), net.first_watcher.begin());
  net.watchers.resize(net.first_watcher.back());
  std::vector<std::size_t> next = net.first_watcher;
  for (const std::uint32_t index : net.whens) {
    for (const std::uint32_t patch : net.interventions[index].patches)
      net.watchers[next[patch]++] = index;
  }
}

void list_timed(Net& net) {
  for (std::uint32_t index = 0; index < net.interventions.size(); ++index) {
    const Intervention& intervention = net.interventions[index];
    if (intervention.timed) (intervention.recurs() ? net.recurring : net.singles).push_back(index);
  }
  std::ranges::sort(net.singles, {}, [&](std::uint32_t index) {
    return std::pair(net.interventions[index].time, index);
  });
}

void check_slots(const Net& net) {
  bool valid = net.first_parameter() + net.parameters <= net.width();
  for (const Program* program :
       {&net.constant_program, &net.window_program, &net.state_program, &net.instant_program,
        &net.probe_program, &net.report_program, &net.margin_program, &net.boundary_program,
        &net.resolution_program, &net.totals_program, &net.meaning_program}) {
    for (const Instruction& step : *program) {
      valid = valid && std::max({step.result, step.a, step.b}) < net.width();
    }
  }
  if (!valid) throw std::logic_error("the compiled model refers to a slot that it lacks");
}

}  // namespace

void Net::finish() {
  check_slots(*this);
  visible = counts() - counters;
  for (const Chain& chain : chains) visible -= chain.stages;
  watches_totals = std::ranges::any_of(totals, &Total::watched);
  for (Transition& transition : transitions) {
    transition.first_changes.fill({time(), 0});
    std::copy_n(transition.changes.begin(),
                std::min(transition.changes.size(), transition.first_changes.size()),
                transition.first_changes.begin());
    transition.growth = 0;
    for (const Change& change : transition.changes)
      transition.growth += change.slot < visible ? change.amount : 0;
    folded = folded || transition.reported != &transition - transitions.data();
  }
  for (Move& move : moves) {
    const PatchMatrix& rates = move.rates;
    move.running = RunningRows(rates.value.size());
    for (std::size_t row = 0; row < patches; ++row) {
      double sum = 0;
      for (std::size_t e = rates.row_start[row]; e < rates.row_start[row + 1]; ++e)
        move.running[e] = sum += rates.value[e];
      move.running.close(rates.entries(row));
    }
  }
  mixing.finish();
  if (transitions.size() > frozen::most_transitions_computed_together)
    dependents = find_dependents(*this);
  read = find_read(*this);
  timed = std::ranges::any_of(transitions, &Transition::timed);
  has_measures = std::ranges::any_of(interventions, &Intervention::lasts);
  list_timed(*this);
  list_watchers(*this);
  watched = !whens.empty();
}

}  // namespace epijump
