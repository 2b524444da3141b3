#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "model/net.hpp"

namespace epijump {

/// The terms of the direct method's total rate: every lower bound, then the gaps of timed rates.
inline std::vector<Term> direct_terms(const Net& net) {
  std::vector<Term> terms;
  terms.reserve(2 * net.transitions.size());
  for (const Transition& transition : net.transitions) terms.push_back(transition.lower);
  for (const Transition& transition : net.transitions) {
    if (transition.timed) terms.push_back(transition.gap);
  }
  return terms;
}

/// The most that one firing adds to the total count.
inline double largest_growth(const Net& net) {
  double growth = 0;
  for (const Transition& transition : net.transitions) growth = std::max(growth, transition.growth);
  return growth;
}

/// The tables from which the vector kernel runs a net.
///
/// The kernel never finds the index of the chosen transition. It counts the running sums that lie
/// above the target, and shifts a 64-bit table left by twice that count. The top two bits are then
/// the double 0, 2 or -2, which scaled is the change to one count. So applying an event costs a
/// few operations for each compartment, whatever the number of transitions.
struct LanePlan {
  explicit LanePlan(const Net& net);

  static constexpr std::size_t bank_size = 31;  // one of a table's 32 entries means "no event"

  struct Rate {
    Slot constant;
    Slot first;
    Slot second;
    std::uint8_t factors;  // how many of `first` and `second` are in use
    bool checked;
  };

  struct Layer {
    Slot slot;
    double scale;
    std::uint64_t table;
  };

  /// Transitions first .. last - 1, and their effects.
  struct Bank {
    std::size_t first;
    std::size_t last;
    std::vector<Layer> layers;
  };

  const Program& program;
  std::vector<Rate> rates;  // as direct_terms()
  std::size_t transitions;
  std::vector<Bank> banks;
  std::vector<Slot> inputs;  // the counts, and every other slot that is read but not computed
  bool watched;
  Slot alarm;

  /// The kernels take a product of counts to have its constant's sign. Whether that is safe.
  [[nodiscard]] bool trusts(const double* slots) const {
    return std::ranges::all_of(
        rates, [&](const Rate& rate) { return rate.checked || slots[rate.constant] >= 0; });
  }
};

}  // namespace epijump
