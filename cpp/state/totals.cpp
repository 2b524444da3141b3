#include "state/totals.hpp"

#include <numeric>

namespace epijump {

Totals::Totals(const Net& net) : net_(net) {
  for (std::uint32_t index = 0; index < net.totals.size(); ++index) {
    const Total& total = net.totals[index];
    if (total.watched) watched_.push_back(index);
    std::vector<std::uint32_t> sizes(std::ranges::max(total.group_of) + 1);
    for (const std::uint32_t group : total.group_of)
      leaves_.push_back({static_cast<std::uint32_t>(trees_.size()) + group, sizes[group]++});
    for (const std::uint32_t size : sizes) trees_.emplace_back(size);
    first_tree_.push_back(trees_.size());
  }
}

void Totals::share(double* all_slots, bool only_watched) {
  // A total comes after those that it reads.
  for (std::size_t index = 0; index < net_.totals.size(); ++index) {
    const Total& total = net_.totals[index];
    if (only_watched && !total.watched) continue;
    const Leaf* leaves = &leaves_[index * net_.patches];
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      double* slots = all_slots + patch * net_.width();
      execute(total.program, slots);
      trees_[leaves[patch].tree].stage(leaves[patch].leaf, slots[total.summand]);
    }
    for (std::size_t tree = first_tree_[index]; tree < first_tree_[index + 1]; ++tree)
      trees_[tree].sum_all();
    for (std::size_t patch = 0; patch < net_.patches; ++patch)
      all_slots[patch * net_.width() + total.value] = trees_[leaves[patch].tree].total();
  }
}

double Totals::flow_of(Slot variable, std::size_t patch, std::span<const double> flows,
                       std::span<const double> sums) const {
  const double* own = &flows[patch * net_.counts()];
  if (variable < net_.counts()) return own[variable];
  if (variable == net_.total()) return std::accumulate(own, own + net_.visible, 0.0);
  const auto index = static_cast<std::size_t>(
      std::ranges::find(net_.totals, variable, &Total::value) - net_.totals.begin());
  return sums[leaves_[index * net_.patches + patch].tree];
}

bool Totals::differ(double* slots, std::size_t patch) const {
  for (const std::uint32_t index : watched_)
    slots[net_.totals[index].fresh] = trees_[leaves_[index * net_.patches + patch].tree].total();
  execute(net_.totals_program, slots);
  if (slots[net_.totals_differ] == 0) return false;
  for (const std::uint32_t index : watched_)
    slots[net_.totals[index].value] = slots[net_.totals[index].fresh];
  return true;
}

}  // namespace epijump
