#include "fit/sliced_net.hpp"

#include <algorithm>

namespace epijump {

SlicedNet::SlicedNet(const Net& net, std::span<const Slot> own_parameters)
    : net_(net), values_(net.width()), rows_(net.counts()) {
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
    values_[count].row = count;
  }
  for (const Assignment& firing : net.observed_firings) values_[firing.target].reads = Counts;
  for (const Slot slot : own_parameters) values_[slot].reads = Own;
  for (const SeriesSlots& series : net.series) {
    for (const Slot slot : {series.value, series.slope, series.origin, series.began, series.before})
      values_[slot].reads = Time;
  }
  values_[net.time()].reads = Time;
  values_[net.probe_start()].same_as = values_[net.probe_end()].same_as = net.time();
  for (const Switch& each : net.switches) values_[each.held].same_as = each.lower;
  Slot total = 0;
  for (Slot count = 1; count < net.visible; ++count) total = add(Op::Add, total, count);
  values_[net.total()].same_as = total;
}

Slot SlicedNet::resolved(Slot slot) {
  while (values_[slot].same_as != slot) slot = values_[slot].same_as;
  return slot;
}

/// The result is computed in cells, since the net's row has no room for it.
Slot SlicedNet::add(Op op, Slot a, Slot b) {
  const auto slot = static_cast<Slot>(values_.size());
  values_.push_back({{op, slot, a, b}, true, slot, Counts, none, {}});
  return slot;
}

std::uint8_t SlicedNet::reads(Slot slot) {
  Value& value = values_[resolved(slot)];
  if (value.reads == Unknown)
    value.reads = value.computed ? reads(value.step.a) | reads(value.step.b) : 0;
  return value.reads;
}

bool SlicedNet::is_new(Slot slot, const void* list) {
  std::vector<const void*>& lists = values_[slot].done_for;
  if (std::ranges::find(lists, list) != lists.end()) return false;
  lists.push_back(list);
  return true;
}

Slot SlicedNet::row_of(Slot input) {
  Slot& row = values_[input].row;
  if (row == none) row = rows_++;
  return row;
}

void SlicedNet::need_common(Slot slot, Slice& slice) {
  Program& program = reads(slot) == 0 ? fixed.common : slice.common;
  if (!values_[slot].computed || !is_new(slot, &program)) return;
  const Instruction step = values_[slot].step;
  need_common(resolved(step.a), slice);
  need_common(resolved(step.b), slice);
  program.push_back({step.op, slot, resolved(step.a), resolved(step.b)});
}

Slot SlicedNet::row_for(Slot slot, Slice& slice) {
  slot = resolved(slot);
  const Slot row = row_of(slot);
  if ((reads(slot) & (Own | Counts)) == 0) {
    need_common(slot, slice);
    std::vector<Assignment>& spread = reads(slot) == 0 ? fixed.spread : slice.spread;
    if (is_new(slot, &spread)) spread.push_back({row, slot});
    return row;
  }
  Program& program = reads(slot) == Own ? own : slice.cells;
  if (values_[slot].computed && is_new(slot, &program)) {
    const Instruction step = values_[slot].step;
    const Slot a = row_for(step.a, slice);
    const Slot b = row_for(step.b, slice);
    program.push_back({step.op, row, a, b});
  }
  return row;
}

Slot SlicedNet::row_for(const Term& term, Slice& slice) {
  Slot product = term.constant;
  for (const Slot factor : {term.count, term.factor}) {
    if (factor != net_.one()) product = add(Op::Multiply, product, factor);
  }
  return row_for(product, slice);
}

}  // namespace epijump
