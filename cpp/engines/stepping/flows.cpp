#include "engines/stepping/flows.hpp"

namespace epijump {

Flows::Flows(const Net& net, const Reactions& reactions, std::size_t size,
             const std::function<std::size_t(std::size_t, Slot)>& place) {
  for (std::size_t index = 0; index < size; ++index) {
    const Transition& transition = net.transitions[reactions[index].transition];
    for (const auto [count, amount] : reactions.changes(index)) {
      const Slot slot = count % net.counts();
      all.push_back({index, place(count / net.counts(), slot), amount});
      if (amount >= 0 || std::ranges::count(net.chains, slot, &Chain::count) > 0) continue;
      const bool fades = std::ranges::count(transition.inputs, slot, &Change::slot) > 0;
      (fades ? exits : drains).push_back(all.back());
    }
    first_flow_.push_back(all.size());
  }
}

/// The drains of an overdrawn count give back the same share of their extents. True if any did.
bool Flows::cut_once(Column counts, Column extents, Column taken) const {
  for (const Flow& drain : drains) taken[drain.count] = 0;
  for (const auto [reaction, count, amount] : drains) taken[count] -= extents[reaction] * amount;
  bool any = false;
  for (const auto [reaction, count, amount] : drains) {
    const double shortage = -counts[count];
    const double own = -extents[reaction] * amount;
    if (!(shortage > 0 && own > 0)) continue;
    // `taken` is by this drain and the later ones, so the last leaves nothing but rounding error.
    const double undone = std::min(shortage / std::max(taken[count], own), 1.0) * extents[reaction];
    for (std::size_t flow = first_flow_[reaction]; flow < first_flow_[reaction + 1]; ++flow)
      counts[all[flow].count] -= undone * all[flow].amount;
    if (counts[count] > -1e-12 * shortage) counts[count] = 0;
    extents[reaction] -= undone;
    taken[count] -= own;
    any = true;
  }
  return any;
}

void Flows::cut_drains(Column counts, Column extents, Column scratch) const {
  constexpr int most_rounds = 200;  // each passes a shortage on to the next drain in a row
  int rounds = 0;
  while (rounds < most_rounds && cut_once(counts, extents, scratch)) ++rounds;
}

}  // namespace epijump
