#include "fit/particle_programs.hpp"

#include <algorithm>

namespace epijump {

ParticlePrograms::ParticlePrograms(const Net& net, const OwnState& own_state)
    : frame(net.literals), net_(net), values_(net.width()) {
  for (Slot slot = 0; slot < values_.size(); ++slot) values_[slot].same_as = slot;
  const auto learn = [&](const Program& program) {
    for (const Instruction& step : program) {
      values_[step.result].step = step;
      values_[step.result].computed = true;
    }
  };
  for (const Program* program : {&net.constant_program, &net.probe_program, &net.state_program,
                                 &net.instant_program, &net.report_program, &net.boundary_program})
    learn(*program);
  for (const RandomWalk& walk : net.walks) learn(walk.program);
  for (const Total& total : net.totals) {
    learn(total.program);
    values_[total.value] = {
        {Op::Add, total.value, total.summand, total.summand}, true, total.value, Counts};
    values_[total.value].total = &total;
  }
  for (const Slot slot : own_state.kept) {
    values_[slot].reads = slot < net.counts() ? Counts : Own;
    values_[slot].array = arrays_++;
  }
  usual = arrays_++;
  for (const Assignment& firing : net.observed_firings) values_[firing.target].reads = Counts;
  for (const Slot slot : {net.time(), net.probe_start(), net.probe_end()})
    values_[slot].reads = Time;
  for (const Switch& comparison : net.switches) {
    if (own_state.slots[comparison.held]) values_[comparison.held].same_as = comparison.lower;
  }
  zero = add_literal(0);

  const bool conserved =
      !net.continuous && std::ranges::all_of(net.transitions, [](const Transition& transition) {
        return transition.growth == 0;
      });
  Slot total = 0;
  for (Slot count = 1; count < net.visible; ++count) {
    total = add(Op::Add, total, count);
    values_[total].reads = conserved ? Own : Counts;
  }
  values_[net.total()].same_as = total;
}

Slot ParticlePrograms::resolved(Slot value) {
  while (values_[value].same_as != value) value = values_[value].same_as;
  return value;
}

Slot ParticlePrograms::add(Op op, Slot a, Slot b) {
  const auto value = static_cast<Slot>(values_.size());
  values_.push_back({{op, value, a, b}, true, value});
  frame.push_back(0);
  return value;
}

Slot ParticlePrograms::add_literal(double number) {
  const Slot value = add(Op::Add, 0, 0);
  values_[value].computed = false;
  frame[value] = number;
  return value;
}

Slot ParticlePrograms::add_afresh(Op op, Slot a, Slot b) {
  const Slot value = add(op, a, b);
  values_[value].reads = Counts;
  return value;
}

Slot ParticlePrograms::add(const Term& term) {
  Slot product = term.constant;
  for (const Slot factor : {term.count, term.factor}) {
    if (factor != net_.one()) product = add(Op::Multiply, product, factor);
  }
  return product;
}

Slot ParticlePrograms::add_product(const MixingStage& stage, Slot x) {
  const Slot value = add(Op::Multiply, x, x);
  values_[value].reads = reads(x) | Own;
  values_[value].stage = &stage;
  return value;
}

Slot ParticlePrograms::add_input() {
  const Slot value = add_afresh(Op::Add, 0, 0);
  values_[value].computed = false;
  return value;
}

Slot ParticlePrograms::add_guides(Slot slot) {
  const Slot value = add_input();
  spread.push_back({array_of(value), slot});
  return value;
}

std::uint8_t ParticlePrograms::reads(Slot value) {
  Value& known = values_[resolved(value)];
  if (known.reads == Unknown)
    known.reads = known.computed ? reads(known.step.a) | reads(known.step.b) : 0;
  return known.reads;
}

Slot ParticlePrograms::array_of(Slot input) {
  Slot& array = values_[input].array;
  if (array == none) array = arrays_++;
  return array;
}

void ParticlePrograms::need_common(Slot value) {
  if (!values_[value].computed || !is_new(value, &common)) return;
  const Instruction step = values_[value].step;
  need_common(resolved(step.a));
  need_common(resolved(step.b));
  common.push_back({step.op, value, resolved(step.a), resolved(step.b)});
}

void ParticlePrograms::append(Update& update, Instruction step) {
  if (update.empty() || update.back().across || update.back().stage != nullptr)
    update.emplace_back();
  update.back().program.push_back(step);
}

/// Adds neighbours in pairs, and then their sums, as a SumTree does. A sum is kept in the place of
/// its first patch.
Program ParticlePrograms::summing(const Total& total, Slot summands, Slot sums) {
  const auto patches = static_cast<Slot>(net_.patches);
  std::vector<std::vector<Slot>> groups(std::ranges::max(total.group_of) + 1);
  for (Slot patch = 0; patch < patches; ++patch) groups[total.group_of[patch]].push_back(patch);
  Program program;
  for (const std::vector<Slot>& group : groups) {
    std::vector<Slot> parts;
    parts.reserve(group.size());
    for (const Slot patch : group) parts.push_back(summands * patches + patch);
    for (std::size_t gap = 1; gap < group.size(); gap *= 2) {
      for (std::size_t left = 0; left + gap < group.size(); left += 2 * gap) {
        program.push_back({Op::Add, sums * patches + group[left], parts[left], parts[left + gap]});
        parts[left] = program.back().result;
      }
    }
    for (const Slot patch : group)
      program.push_back({Op::Max, sums * patches + patch, parts[0], parts[0]});
  }
  return program;
}

Slot ParticlePrograms::array_for(Slot value, Update& update) {
  value = resolved(value);
  const Slot array = array_of(value);
  if (is_common(value)) {
    need_common(value);
    if (is_new(value, &spread)) spread.push_back({array, value});
    return array;
  }
  Update& place = reads(value) == Own ? own : update;
  if (!values_[value].computed || !is_new(value, &place)) return array;
  const Instruction step = values_[value].step;
  const Slot a = array_for(step.a, place);
  const Slot b = array_for(step.b, place);
  if (const Total* total = values_[value].total) {
    place.push_back({summing(*total, a, array), true});
  } else if (const MixingStage* stage = values_[value].stage) {
    place.push_back({{{step.op, array, a, b}}, false, stage});
  } else {
    append(place, {step.op, array, a, b});
  }
  return array;
}

void ParticlePrograms::assign(Slot input, Slot value, Update& update) {
  const Slot from = array_for(value, update);
  append(update, {Op::Max, array_of(input), from, from});
}

void ParticlePrograms::require(Slot truth, Update& update) {
  append(update, {Op::Gate, usual, array_for(truth, update), usual});
}

}  // namespace epijump
