#pragma once

#include <vector>

#include "engines/leap/range.hpp"
#include "model/net.hpp"

namespace epijump {

/// Gives the ranges of a total to every patch, from those of the counts.
class TotalBounds {
 public:
  /// `ranges` is laid out as State::slots.
  void bound(const Net& net, const Total& total, Range* ranges) {
    groups_.assign(std::ranges::max(total.group_of) + 1, {});
    for (std::size_t patch = 0; patch < net.patches; ++patch) {
      Range* slots = ranges + patch * net.width();
      execute(total.program, slots);
      Group& group = groups_[total.group_of[patch]];
      group.low.add(slots[total.summand].low);
      group.high.add(slots[total.summand].high);
    }
    for (std::size_t patch = 0; patch < net.patches; ++patch) {
      const auto& [low, high] = groups_[total.group_of[patch]];
      ranges[patch * net.width() + total.value] = {low.value - low.error(net.patches),
                                                   high.value + high.error(net.patches)};
    }
  }

 private:
  /// The state adds the same terms in another order. Whole numbers give the same sum. Else each
  /// order is within n * 2^-53 times the sum of the n sizes of the truth (Higham 2002,
  /// section 4.2).
  struct Sum {
    double value = 0;
    double size = 0;
    bool whole = true;

    void add(double term) {
      value += term;
      size += std::abs(term);
      whole = whole && term == std::floor(term);
    }
    [[nodiscard]] double error(std::size_t terms) const {
      return whole && size < 0x1p53 ? 0 : static_cast<double>(terms) * 0x1p-51 * size;
    }
  };

  struct Group {
    Sum low;
    Sum high;
  };

  std::vector<Group> groups_;
};

}  // namespace epijump
