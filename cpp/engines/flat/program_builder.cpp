#include "engines/flat/program_builder.hpp"

#include <ranges>

namespace epijump {

ProgramBuilder::ProgramBuilder(const Net& net, Net& flat)
    : net_(net), flat_(flat), places_(net.patches * net.width(), unplaced) {
  for (Slot slot = 0; slot < flat.first_parameter(); ++slot) {
    new_slot(0, slot < flat.counts() ? counts : 0);
    sums_of_counts_[slot] = slot < flat.counts();
  }
  flat.literals[one()] = 1;
  literals_[1] = one();
  reads_[flat.time()] = time;
  reads_[flat.window_start()] = reads_[flat.window_end()] = window;
}

Slot ProgramBuilder::new_slot(double value, Reads reads) {
  flat_.literals.push_back(value);
  reads_.push_back(reads);
  sums_of_counts_.push_back(false);
  return static_cast<Slot>(reads_.size() - 1);
}

void ProgramBuilder::place_count(std::size_t patch, Slot slot, Slot flat_slot) {
  place(patch, slot) = flat_slot;
  imports_.push_back({flat_slot, patch * net_.width() + slot});
}

void ProgramBuilder::copy(std::size_t patch, const Program& program) {
  for (const Instruction& step : program) {
    const Slot a = of(patch, step.a);
    place(patch, step.result) = append(step.op, a, of(patch, step.b));
  }
}

void ProgramBuilder::copy_programs() {
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    place(patch, net_.one()) = one();
    place(patch, net_.window_start()) = flat_.window_start();
    place(patch, net_.window_end()) = flat_.window_end();
    copy(patch, net_.window_program);
    copy(patch, net_.state_program);
    // Only now, because to a state program the time is a constant like any other.
    place(patch, net_.time()) = flat_.time();
    copy(patch, net_.instant_program);
  }
}

Slot ProgramBuilder::of(std::size_t patch, Slot slot) {
  Slot& placed = place(patch, slot);
  if (placed == unplaced) {
    placed = new_slot(0, 0);
    imports_.push_back({placed, patch * net_.width() + slot});
  }
  return placed;
}

Slot ProgramBuilder::literal(double value) {
  const auto [known, fresh] = literals_.try_emplace(value);
  if (fresh) known->second = new_slot(value, 0);
  return known->second;
}

Slot ProgramBuilder::append(Op op, Slot a, Slot b) {
  const Slot slot = new_slot(0, reads_[a] | reads_[b]);
  sums_of_counts_[slot] = op == Op::Add && sums_of_counts_[a] && sums_of_counts_[b];
  instructions_.push_back({op, slot, a, b});
  return slot;
}

Slot ProgramBuilder::result(Op op, Slot a, Slot b) {
  const std::uint64_t key = static_cast<std::uint64_t>(op) << 58U | std::uint64_t{a} << 29U | b;
  const auto [known, fresh] = results_.try_emplace(key);
  if (fresh) known->second = append(op, a, b);
  return known->second;
}

Slot ProgramBuilder::product(Slot a, Slot b) {
  if (a == one()) return b;
  return b == one() ? a : result(Op::Multiply, a, b);
}

Slot ProgramBuilder::computed_at_each_step(Slot slot) {
  if (reads_counts(slot) && slot >= flat_.counts()) return slot;
  const Slot copy = append(Op::Multiply, slot, one());
  reads_[copy] |= counts;
  return copy;
}

Program& ProgramBuilder::program_for(Slot slot, bool each_step) {
  if (reads_time(slot)) return flat_.instant_program;
  if (reads_counts(slot)) return each_step ? flat_.state_program : flat_.instant_program;
  return reads_window(slot) ? flat_.window_program : flat_.constant_program;
}

void ProgramBuilder::mark_sources(std::span<const Slot> slots, std::vector<bool>& needed) const {
  for (const Slot slot : slots) needed[slot] = true;
  for (const Instruction& step : std::views::reverse(instructions_)) {
    if (needed[step.result]) needed[step.a] = needed[step.b] = true;
  }
}

std::vector<Import> ProgramBuilder::finish(std::span<const Slot> each_step,
                                           std::span<const Slot> on_demand) {
  std::vector<bool> needed(reads_.size());
  std::fill_n(needed.begin(), flat_.counts(), true);
  mark_sources(each_step, needed);
  const std::vector<bool> always = needed;
  mark_sources(on_demand, needed);
  for (const Instruction& step : instructions_) {
    if (needed[step.result]) program_for(step.result, always[step.result]).push_back(step);
  }
  std::erase_if(imports_, [&](const Import& imported) { return !needed[imported.slot]; });
  return std::move(imports_);
}

}  // namespace epijump
