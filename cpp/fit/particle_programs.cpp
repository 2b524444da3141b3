#include "fit/particle_programs.hpp"

#include <algorithm>

namespace epijump {

ParticlePrograms::ParticlePrograms(const Net& net, std::span<const Slot> own_parameters)
    : net_(net), values_(net.width()), arrays_(net.counts()) {
  for (Slot slot = 0; slot < values_.size(); ++slot) values_[slot].same_as = slot;
  for (const Program* program : {&net.constant_program, &net.probe_program, &net.state_program,
                                 &net.instant_program, &net.report_program}) {
    for (const Instruction& step : *program) {
      values_[step.result].step = step;
      values_[step.result].computed = true;
    }
  }
  for (Slot count = 0; count < net.counts(); ++count) {
    values_[count].reads = Counts;
    values_[count].array = count;
  }
  for (const Assignment& firing : net.observed_firings) values_[firing.target].reads = Counts;
  for (const Slot slot : own_parameters) values_[slot].reads = Own;
  for (const SeriesSlots& series : net.series) {
    for (const Slot slot : {series.value, series.slope, series.origin, series.began, series.before})
      values_[slot].reads = Time;
  }
  values_[net.time()].reads = Time;
  values_[net.probe_start()].same_as = values_[net.probe_end()].same_as = net.time();
  for (const Switch& comparison : net.switches) values_[comparison.held].same_as = comparison.lower;
  Slot total = 0;
  for (Slot count = 1; count < net.visible; ++count) total = add(Op::Add, total, count);
  values_[net.total()].same_as = total;
}

Slot ParticlePrograms::resolved(Slot slot) {
  while (values_[slot].same_as != slot) slot = values_[slot].same_as;
  return slot;
}

/// The result is computed in cells, since the net's slots have no room for it.
Slot ParticlePrograms::add(Op op, Slot a, Slot b) {
  const auto slot = static_cast<Slot>(values_.size());
  values_.push_back({{op, slot, a, b}, true, slot, Counts, none, {}});
  return slot;
}

std::uint8_t ParticlePrograms::reads(Slot slot) {
  Value& value = values_[resolved(slot)];
  if (value.reads == Unknown)
    value.reads = value.computed ? reads(value.step.a) | reads(value.step.b) : 0;
  return value.reads;
}

bool ParticlePrograms::is_new(Slot slot, const void* list) {
  std::vector<const void*>& lists = values_[slot].done_for;
  if (std::ranges::find(lists, list) != lists.end()) return false;
  lists.push_back(list);
  return true;
}

Slot ParticlePrograms::array_of(Slot input) {
  Slot& array = values_[input].array;
  if (array == none) array = arrays_++;
  return array;
}

void ParticlePrograms::need_common(Slot slot, Update& update) {
  Program& program = reads(slot) == 0 ? fixed.common : update.common;
  if (!values_[slot].computed || !is_new(slot, &program)) return;
  const Instruction step = values_[slot].step;
  need_common(resolved(step.a), update);
  need_common(resolved(step.b), update);
  program.push_back({step.op, slot, resolved(step.a), resolved(step.b)});
}

Slot ParticlePrograms::array_for(Slot slot, Update& update) {
  slot = resolved(slot);
  const Slot array = array_of(slot);
  if ((reads(slot) & (Own | Counts)) == 0) {
    need_common(slot, update);
    std::vector<Assignment>& spread = reads(slot) == 0 ? fixed.spread : update.spread;
    if (is_new(slot, &spread)) spread.push_back({array, slot});
    return array;
  }
  Program& program = reads(slot) == Own ? own : update.cells;
  if (values_[slot].computed && is_new(slot, &program)) {
    const Instruction step = values_[slot].step;
    const Slot a = array_for(step.a, update);
    const Slot b = array_for(step.b, update);
    program.push_back({step.op, array, a, b});
  }
  return array;
}

Slot ParticlePrograms::array_for(const Term& term, Update& update) {
  Slot product = term.constant;
  for (const Slot factor : {term.count, term.factor}) {
    if (factor != net_.one()) product = add(Op::Multiply, product, factor);
  }
  return array_for(product, update);
}

}  // namespace epijump
