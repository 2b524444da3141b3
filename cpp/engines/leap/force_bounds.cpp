#include "engines/leap/force_bounds.hpp"

#include "engines/leap/formulas.hpp"

namespace epijump {

ForceBounds::ForceBounds(const Net& net, const Infection& infection)
    : net_(net),
      plan_(net.mixing),
      infection_(infection),
      inputs_(Formulas(net).rate_slots(net.transitions[infection.transition])),
      force_(net),
      slopes_(plan_),
      values_(slopes_.blank()),
      scratch_(values_),
      victims_(net.patches),
      least_pairs_(net.patches, 1),
      sizes_(net.patches),
      crowds_(plan_.stages.size(), sizes_) {
  std::ranges::sort(inputs_);
  std::erase_if(inputs_, [&](Slot slot) { return slot <= net.total() || slot == net.one(); });
  inputs_.erase(std::ranges::unique(inputs_).begin(), inputs_.end());
  for (std::size_t patch = 0; patch < net.patches && !infection.pair_probability.empty(); ++patch)
    least_pairs_[patch] = std::ranges::min(infection.pairs_of(patch, net.patches));
}

bool ForceBounds::admits(const Range* slots) const {
  for (const Slot slot : inputs_) {
    if (!slots[slot].is_rate()) return false;
  }
  // An empty patch's share is 0 by definition, which breaks the rule that F falls with N.
  return slots[infection_.probability.exact].high <= 1 &&
         (slots[infection_.size].low > 0 || slots[infection_.infectious].high == 0);
}

double ForceBounds::pressure(const double* slots) const {
  const double infectious = slots[infection_.infectious];
  return plan_.from_prevalence ? apply(Op::Share, infectious, slots[infection_.size]) : infectious;
}

bool ForceBounds::is_linear(const Range* slots) const {
  const auto steady = [&](const Bounded& rate) { return slots[rate.exact].is_point(); };
  return !infection_.logarithmic && std::ranges::all_of(infection_.contact_rates(), steady) &&
         (plan_.from_prevalence || slots[infection_.size].is_point());
}

void ForceBounds::find_crowds(const Range* ranges) {
  bool resized = false;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double size = ranges[patch * net_.width() + infection_.size].high;
    resized = resized || size != sizes_[patch].least;
    sizes_[patch].least = size;
  }
  for (std::size_t index = 0; resized && index < plan_.stages.size(); ++index) {
    if (!plan_.stages[index].per_head) continue;
    std::ranges::fill(slopes_.scale(index), 1);
    std::ranges::fill(crowds_[index], TransmissionMatrix::Pair{});
    slopes_.add_product(index, sizes_.data(), crowds_[index].data());
  }
}

/// The slope of -ln(1 - p x) at x = 0 is p. That is the victim's, so it scales the last stage.
void ForceBounds::set_slopes(const Range* ranges) {
  if (!plan_.from_prevalence) find_crowds(ranges);
  for (std::size_t index = 0; index < plan_.stages.size(); ++index) {
    const MixingStage& stage = plan_.stages[index];
    const bool has_probability = infection_.logarithmic && index + 1 == plan_.stages.size();
    if (!stage.has_contact_rate() && !stage.per_head && !has_probability) continue;
    const Slot contact_rate = stage.has_contact_rate()
                                  ? infection_.contact_rates()[stage.contact_rate].exact
                                  : net_.one();
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      const Range* slots = ranges + patch * net_.width();
      double scale = slots[contact_rate].low;
      if (stage.per_head) scale = apply(Op::Share, scale, crowds_[index][patch].least);
      if (has_probability) scale *= slots[infection_.probability.exact].low * least_pairs_[patch];
      slopes_.scale(index)[patch] = scale;
    }
  }
}

void ForceBounds::find_force(const Range* ranges, double Range::* end, double Range::* other_end) {
  const auto at = [ranges, width = net_.width()](double Range::* which) {
    return [=](std::size_t patch, Slot slot) { return ranges[patch * width + slot].*which; };
  };
  force_.compute(infection_, at(end), at(other_end));
}

void ForceBounds::bound(const Range* ranges) {
  bool linear = true;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const Range* slots = ranges + patch * net_.width();
    const Range infectious = slots[infection_.infectious];
    const Range x = plan_.from_prevalence ? range_of(Op::Share, infectious, slots[infection_.size])
                                          : infectious;
    values_[patch] = {x.low, x.width()};
    victims_[patch].exposed = slots[infection_.susceptible] * slots[infection_.susceptibility];
    linear = linear && is_linear(slots);
  }
  set_slopes(ranges);
  slopes_.apply(values_);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const auto [least, spread] = slopes_.result(values_, patch);
    victims_[patch] = {victims_[patch].exposed, least, spread, 0};
  }
  if (linear) return;
  find_force(ranges, &Range::low, &Range::high);
  for (std::size_t patch = 0; patch < net_.patches; ++patch)
    victims_[patch].least = force_.hazard(patch, 1);
  find_force(ranges, &Range::high, &Range::low);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    Victim& victim = victims_[patch];
    victim.rest = math::greater(force_.hazard(patch, 1) - victim.least - victim.spread, 0);
  }
}

double ForceBounds::without_rest(std::size_t victim, const State& state) {
  for (std::size_t patch = 0; patch < net_.patches; ++patch)
    scratch_[patch].spread = pressure(state.patch(patch)) - values_[patch].least;
  slopes_.apply(scratch_);
  return exposed(state.patch(victim)) *
         (victims_[victim].least + slopes_.result(scratch_, victim).spread);
}

}  // namespace epijump
