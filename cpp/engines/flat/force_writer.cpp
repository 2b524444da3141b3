#include "engines/flat/force_writer.hpp"

namespace epijump {

Slot ForceWriter::value(const Sum& sum) {
  if (sum.empty()) return builder_.literal(0);
  Slot total = builder_.product(sum.front().weight, sum.front().operand);
  for (const Part& part : std::span(sum).subspan(1))
    total = builder_.result(Op::Add, total, builder_.product(part.weight, part.operand));
  return total;
}

void ForceWriter::add(Sum& into, const Sum& sum, Slot factor) {
  if (!steady(factor)) {
    into.push_back({builder_.one(), builder_.product(factor, value(sum))});
    return;
  }
  for (const Part& part : sum) {
    const Slot weight = builder_.product(part.weight, factor);
    const auto same = std::ranges::find(into, part.operand, &Part::operand);
    if (same == into.end()) {
      into.push_back({weight, part.operand});
    } else {
      same->weight = builder_.result(Op::Add, same->weight, weight);
    }
  }
}

ForceWriter::Sum ForceWriter::share(const Sum& sum, Slot divisor) {
  if (!steady(divisor)) return only(builder_.result(Op::Share, value(sum), divisor));
  Sum shared = sum;
  for (Part& part : shared) part.weight = builder_.result(Op::Share, part.weight, divisor);
  return shared;
}

template <class Entry>
ForceWriter::Sum ForceWriter::mixed(const MixingStage& stage, std::size_t patch, Entry entry_in) {
  Sum sum;
  plan_.for_each_term(stage, patch, [&](std::size_t other, double weight) {
    if (weight > 0) add(sum, entry_in(other), builder_.literal(weight));
  });
  return sum;
}

/// Rounding could make the difference of two bounds negative.
Slot ForceWriter::excess(Slot upper, Slot lower) {
  return builder_.result(Op::Max, builder_.result(Op::Subtract, upper, lower), builder_.literal(0));
}

/// A force rises with each of its factors while none is negative, so their bounds give its own.
Slot ForceWriter::bound(std::size_t patch, const Bounded& quantity, Side side) {
  const Slot exact = builder_.of(patch, quantity.exact);
  if (!builder_.reads_time(exact)) return side == Side::Spread ? builder_.literal(0) : exact;
  if (side == Side::Exact) return exact;
  const Slot upper = builder_.of(patch, quantity.upper);
  if (side == Side::Upper) return upper;
  const Slot lower =
      builder_.result(Op::Max, builder_.of(patch, quantity.lower), builder_.literal(0));
  return side == Side::Lower ? lower : excess(upper, lower);
}

Slot ForceWriter::contact_rate(const MixingStage& stage, std::size_t patch) {
  return bound(patch, infection_.contact_rates()[stage.contact_rate], side_);
}

ForceWriter::Sum ForceWriter::pressure(std::size_t patch) {
  const std::span<const double> pairs = infection_.pairs_of(victim_, plan_.patches());
  const Sum infectious{{builder_.literal(pairs.empty() ? 1 : pairs[patch]),
                        builder_.of(patch, infection_.infectious)}};
  return plan_.from_prevalence ? share(infectious, builder_.of(patch, infection_.size))
                               : infectious;
}

/// A stage's product in one patch, divided by those present if the stage says so.
const ForceWriter::Sum& ForceWriter::product(std::size_t index, std::size_t patch) {
  std::optional<Sum>& known = products_[index * plan_.patches() + patch];
  if (known) return *known;
  const MixingStage& stage = plan_.stages[index];
  Sum sum = mixed(stage, patch, [&](std::size_t other) { return entry(stage.input, other); });
  if (stage.per_head) {
    const auto size = [&](std::size_t other) { return only(builder_.of(other, infection_.size)); };
    sum = share(sum, value(mixed(stage, patch, size)));
  }
  return known.emplace(std::move(sum));
}

/// One of the plan's vectors in one patch, as the present victim meets it.
ForceWriter::Sum ForceWriter::entry(std::size_t vector, std::size_t patch) {
  if (vector == 0) return pressure(patch);
  Sum sum;
  for (std::size_t index = 0; index < plan_.stages.size(); ++index) {
    const MixingStage& stage = plan_.stages[index];
    if (stage.output != vector) continue;
    Sum met = product(index, patch);
    if (!stage.has_contact_rate() || stage.after_susceptibility) return met;
    if (infection_.logarithmic) {
      const Slot probability =
          bound(victim_, infection_.probability, side_ == Side::Spread ? Side::Lower : side_);
      const Slot chance = builder_.product(probability, value(met));
      met = only(builder_.result(Op::Escape, chance, chance));
    }
    add(sum, met, contact_rate(stage, patch));
  }
  return sum;
}

std::vector<ForceWriter::Force> ForceWriter::write(Side side) {
  side_ = side;
  const MixingStage& last = plan_.stages.back();
  std::vector<Force> forces;
  for (victim_ = 0; victim_ < plan_.patches(); ++victim_) {
    if (victim_ == 0 || !infection_.pair_probability.empty())
      products_.assign(plan_.stages.size() * plan_.patches(), std::nullopt);
    Slot scale = builder_.of(victim_, infection_.susceptibility);
    if (last.after_susceptibility) scale = builder_.product(scale, contact_rate(last, victim_));
    forces.push_back({scale, value(entry(last.output, victim_))});
  }
  return forces;
}

std::vector<ForceWriter::Force> ForceWriter::write_gap(const std::vector<Force>& lower) {
  // A force is linear in the contact rates, but not in the probability.
  if (!builder_.reads_time(builder_.of(0, infection_.probability.exact)))
    return write(Side::Spread);
  std::vector<Force> forces = write(Side::Upper);  // with the scales of `lower`
  for (std::size_t patch = 0; patch < plan_.patches(); ++patch)
    forces[patch].sum = excess(forces[patch].sum, lower[patch].sum);
  return forces;
}

}  // namespace epijump
