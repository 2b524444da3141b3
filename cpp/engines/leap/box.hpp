#pragma once

#include <deque>
#include <vector>

#include "engines/leap/costs.hpp"
#include "engines/leap/force_bounds.hpp"
#include "engines/leap/formulas.hpp"
#include "engines/leap/range.hpp"
#include "engines/leap/routes.hpp"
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

/// A span of time, a cap on each route's firings in it, and bounds on every rate meanwhile.
///
/// Until some route fires more often than its cap, each count lies between its start less all that
/// the caps can take, and its start plus all that they can add, in whatever order the events come.
/// Interval arithmetic over those ranges and the span gives lower <= rate <= upper. A box is valid
/// if every such range is that of a rate and every When's condition has a single value. So neither
/// an error nor an alarm can arise within it.
class Box {
 public:
  Box(State& state, const Routes& routes, const Costs& costs);

  /// Call it whenever the state has been changed from outside.
  void read_constants();
  /// Makes the box the state itself, so that both bounds are the rates. False if one is not valid.
  bool close();
  /// Opens a box at the state, with caps that routes of about these rates seldom pass. Caps and
  /// span are cut until it is valid. False if that fails.
  bool open(const std::vector<double>& rates, double span);
  /// Bounds the rates for the caps and times as they stand, from the state's counts. False unless
  /// the box is valid.
  bool bound();

  /// Writes into a patch's slots the results of a formula of totals, if the patch's own counts and
  /// the box leave no doubt about them. So it is with a guard such as total(H) < 2000, far from
  /// 2000.
  bool settles(const Formula& formula, std::size_t patch, double time, double* results);

  /// The formulas of one transition.
  struct Parts {
    Formula whole;
    Formula own;
    Formula source;  // of an infection
  };

  [[nodiscard]] const Parts& formula(std::size_t transition) const { return rates_[transition]; }
  ForceBounds& force(std::size_t transition) { return forces_[net_.transitions[transition].link]; }
  [[nodiscard]] double gap() const { return running_gap.back(); }
  [[nodiscard]] double span() const { return end - start; }

  double start = 0;
  double end = 0;
  // By route.
  std::vector<double> caps;
  std::vector<double> lower;
  std::vector<double> upper;
  std::vector<double> running_gap;  // sums of upper - lower

  double total_upper = 0;
  double doubts_cost = 0;  // expected, over the span
  int cuts = 0;            // how often open() had to try again

 private:
  [[nodiscard]] double cost_of_finding(const Formula& formula, std::size_t patch) const;
  void bound_counts();
  bool check_patch(std::size_t patch);
  bool bound_routes();
  [[nodiscard]] bool surely_lacks_inputs(const Routes::Route& route) const;
  void blame(const Formula& formula, std::size_t patch);
  bool cut(const std::vector<double>& rates);
  Range* ranges_of(std::size_t patch) { return ranges_.data() + patch * state_.width; }

  struct Watch {
    Slot condition = 0;
    Formula formula;
  };

  State& state_;
  const Net& net_;
  const Routes& routes_;
  const Costs& costs_;
  Formula all_;
  TotalBounds totals_;
  std::vector<Parts> rates_;  // by transition
  std::vector<Watch> watches_;
  std::deque<ForceBounds> forces_;
  std::vector<double> doubt_costs_;  // by route
  double deviations_;                // between a route's expected firings and its cap
  double padding_;
  std::vector<Range> ranges_;  // as State::slots
  std::vector<Range> scratch_ranges_;
  std::vector<double> global_costs_;  // by transition: for its doubts that need every patch
  std::vector<Slot> blamed_everywhere_;
  std::vector<std::uint32_t> blamed_;  // the routes whose caps keep the box from being valid
};

}  // namespace epijump
