#pragma once

#include <cmath>
#include <span>
#include <vector>

#include "containers/sum_tree.hpp"
#include "model/net.hpp"

namespace epijump {

/// Keeps the net's totals, in trees, so that a sum depends on its terms alone and never drifts.
///
/// Writing a total into every patch after every event would cost as much as the patches. But most
/// formulas only compare one, as in total(H) > 2000. So the patches may keep an old value for as
/// long as every such formula, Net::totals_differ, comes out as it would with the new one.
class Totals {
 public:
  explicit Totals(const Net& net);

  /// Adds up every patch, and writes the sums into all of them.
  void share(double* all_slots, bool only_watched);

  enum class Outcome : std::uint8_t { Same, Moved, Undefined };

  /// Notes a change in one patch. Moved: the old values will no longer do. That patch then
  /// has the new ones, and needs its state program again.
  /// `changed`: the patch's constants may have changed too.
  Outcome follow(double* slots, std::size_t patch, bool changed) {
    for (const std::uint32_t index : watched_) {
      const Total& total = net_.totals[index];
      execute(total.program, slots);
      const auto [tree, leaf] = leaves_[index * net_.patches + patch];
      if (trees_[tree].weight(leaf) == slots[total.summand]) continue;
      if (std::isnan(slots[total.summand])) return Outcome::Undefined;
      trees_[tree].set(leaf, slots[total.summand]);
      changed = true;
    }
    return changed && differ(slots, patch) ? Outcome::Moved : Outcome::Same;
  }

  /// Works out for each watched total the sum of `term(slope, flow, terms)` over its summands and
  /// their variables. `flows` has one for each count of each patch, and `terms` says how many
  /// terms may move together. The slots must be as share() left them.
  template <class Term>
  void add_up_flows(const double* all_slots, std::span<const double> flows, Term term,
                    std::vector<double>& sums) const {
    sums.assign(trees_.size(), 0);
    for (const std::uint32_t index : watched_) {
      const Total& total = net_.totals[index];
      for (std::size_t patch = 0; patch < net_.patches; ++patch) {
        for (const auto [variable, slope] : total.slopes) {
          const std::size_t terms =
              total.slopes.size() * (variable > net_.total() ? net_.patches : 1);
          const double part =
              term(all_slots[patch * net_.width() + slope], flow_of(variable, patch, flows, sums),
                   static_cast<double>(terms));
          if (std::isfinite(part)) sums[leaves_[index * net_.patches + patch].tree] += part;
        }
      }
    }
  }
  /// That of a count, N or a total, given the sums of add_up_flows().
  [[nodiscard]] double flow_of(Slot variable, std::size_t patch, std::span<const double> flows,
                               std::span<const double> sums) const;

 private:
  struct Leaf {
    std::uint32_t tree;
    std::uint32_t leaf;
  };

  bool differ(double* slots, std::size_t patch) const;

  const Net& net_;
  std::vector<std::uint32_t> watched_;
  std::vector<SumTree> trees_;  // for each group of each total
  std::vector<std::size_t> first_tree_{0};
  std::vector<Leaf> leaves_;  // [total][patch]
};

}  // namespace epijump
