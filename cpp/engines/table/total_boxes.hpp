#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "engines/leap/range.hpp"
#include "state/archive.hpp"
#include "state/state.hpp"

namespace epijump {

/// The next try at the width of a box, which ends with 0.
inline double narrower(double scale) { return scale > 0x1p-12 ? scale / 4 : 0; }

/// Marks the slots that a total's term reads.
inline void mark_summed(const Total& total, std::vector<bool>& summed) {
  summed[total.summand] = true;
  for (const Instruction& step : total.program) summed[step.a] = summed[step.b] = true;
}

/// An interval around the value of some of the net's totals, in each group of patches.
class TotalBoxes {
 public:
  TotalBoxes(const Net& net, std::vector<std::uint32_t> totals)
      : net_(net), totals_(std::move(totals)), boxes_(net.totals.size()) {
    for (const std::uint32_t index : totals_)
      boxes_[index].resize(std::ranges::max(net.totals[index].group_of) + 1);
  }

  [[nodiscard]] bool empty() const { return totals_.empty(); }
  [[nodiscard]] Slot slot_of(std::uint32_t index) const { return net_.totals[index].value; }
  [[nodiscard]] Range of(std::uint32_t index, std::size_t patch) const {
    return boxes_[index][net_.totals[index].group_of[patch]];
  }

  /// Every patch must have the present totals.
  void surround(const State& state, double scale) {
    for (const std::uint32_t index : totals_) {
      const Total& total = net_.totals[index];
      for (std::size_t patch = 0; patch < net_.patches; ++patch) {
        const double value = state.patch(patch)[total.value];
        const double width = std::isfinite(value) ? std::abs(value) * scale : 0;
        boxes_[index][total.group_of[patch]] = {value - width, value + width};
      }
    }
  }

  [[nodiscard]] double least_width() const {
    double least = math::infinity;
    for (const std::uint32_t index : totals_) {
      for (const Range box : boxes_[index]) least = std::min(least, box.width());
    }
    return least;
  }

  /// For a patch that Totals::follow has just given the fresh values, which may be off by a share.
  [[nodiscard]] bool hold(const double* slots, std::size_t patch, double error = 0) const {
    return std::ranges::all_of(totals_, [&](std::uint32_t index) {
      const double value = slots[net_.totals[index].fresh];
      return value * (1 - error) >= of(index, patch).low &&
             value * (1 + error) <= of(index, patch).high;
    });
  }

  void save(Writer& writer) const {
    for (const std::vector<Range>& groups : boxes_) {
      for (const Range box : groups) writer.numbers(std::array{box.low, box.high});
    }
  }

  void load(Reader& reader) {
    for (std::vector<Range>& groups : boxes_) {
      for (Range& box : groups) {
        box.low = reader.between(-math::infinity, math::infinity);
        box.high = reader.between(box.low, math::infinity);
      }
    }
  }

 private:
  const Net& net_;
  std::vector<std::uint32_t> totals_;      // indices into Net::totals
  std::vector<std::vector<Range>> boxes_;  // [total][group]
};

}  // namespace epijump
