#include "engines/lanes/guessed_steps.hpp"

#include <algorithm>
#include <bit>

namespace epijump {
namespace {

std::int64_t change_to(const Net& net, const Transition& transition, Slot slot) {
  const auto change = std::ranges::find(transition.changes, slot, &Change::slot);
  if (change != transition.changes.end()) return static_cast<std::int64_t>(change->amount);
  return slot == net.total() ? static_cast<std::int64_t>(transition.growth) : 0;
}

}  // namespace

GuessedSteps::GuessedSteps(const Net& net)
    : plan(net), chances(plan.transitions), guesses(plan.transitions) {
  std::vector<Slot> changing;
  std::uint64_t largest = 1;
  for (Slot slot = 0; slot <= net.total(); ++slot) {
    for (const Transition& transition : net.transitions) {
      const auto size = static_cast<std::uint64_t>(std::abs(change_to(net, transition, slot)));
      largest = std::max(largest, size);
      if (size > 0 && (changing.empty() || changing.back() != slot)) changing.push_back(slot);
    }
  }
  // A round changes a count by at most steps * largest either way. That is less than half of
  // 2^bits, so a field that starts at that half never carries into its neighbour.
  const auto bits = static_cast<int>(std::bit_width(2 * steps * largest));
  field_mask = (std::uint64_t{1} << bits) - 1;

  int shift = 64;
  for (const Slot slot : changing) {
    if (shift + bits > 64) {
      packs.emplace_back().differences.resize(plan.transitions);
      shift = 0;
    }
    Pack& pack = packs.back();
    pack.fields.push_back({slot, shift, net.read[slot]});
    pack.bias += (field_mask / 2 + 1) << shift;
    for (std::size_t index = 0; index < plan.transitions; ++index) {
      const auto change = static_cast<std::uint64_t>(change_to(net, net.transitions[index], slot))
                          << shift;
      pack.differences[index] += change;
      if (index > 0) pack.differences[index - 1] -= change;
    }
    shift += bits;
  }

  slots.resize(net.width() * steps);
  running.resize(plan.rates.size() * steps);
  changes.resize((packs.size() + 1) * 2 * steps);
}

void GuessedSteps::begin(const double* patch_slots) {
  for (const Slot slot : plan.inputs)
    std::fill_n(slots.data() + slot * steps, steps, patch_slots[slot]);
  double total = 0;
  for (std::size_t index = 0; index < plan.rates.size(); ++index) {
    const LanePlan::Rate& rate = plan.rates[index];
    total += patch_slots[rate.constant] * (rate.factors > 0 ? patch_slots[rate.first] : 1) *
             (rate.factors > 1 ? patch_slots[rate.second] : 1);
    if (index < chances.size()) chances[index] = total;
  }
  const double scale = 1 / total;
  for (double& chance : chances) chance *= scale;
}

}  // namespace epijump
