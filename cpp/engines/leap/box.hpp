#pragma once

#include <vector>

#include "engines/leap/costs.hpp"
#include "engines/leap/force_bounds.hpp"
#include "engines/leap/formulas.hpp"
#include "engines/leap/range.hpp"
#include "engines/leap/routes.hpp"
#include "engines/leap/single_events.hpp"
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
    Formula source;                    // of an infection
    std::vector<std::size_t> feeders;  // the transitions that change its totals
    ForceBounds* force = nullptr;      // of an infection
  };

  [[nodiscard]] const Parts& formula(std::size_t transition) const { return rates_[transition]; }
  ForceBounds& force(std::size_t transition) { return *rates_[transition].force; }
  /// The routes of its transition in its patch, and those that change what its own formula reads.
  [[nodiscard]] std::span<const std::uint32_t> own_movers(const Routes::Route& route) const {
    return own_movers_[route.patch * transitions_ + route.transition];
  }
  [[nodiscard]] std::span<const std::uint32_t> source_movers(std::size_t transition,
                                                             std::size_t patch) const {
    return source_movers_[net_.transitions[transition].link * net_.patches + patch];
  }
  [[nodiscard]] bool needs_every_patch(std::size_t transition) const {
    return !follows_totals && global_costs_[transition] > 0;
  }
  /// These two are for a box that follows totals.
  [[nodiscard]] bool follows(std::size_t transition) const { return followed_[transition]; }
  [[nodiscard]] bool follows_all(const Formula& formula) const {
    return std::ranges::all_of(formula.totals, [&](std::size_t total) { return known_[total]; });
  }
  /// About the routes' rates, from which to open the next box.
  void estimate(std::vector<double>& rates) const;
  [[nodiscard]] double gap() const { return running_gap.back(); }
  [[nodiscard]] double span() const { return end - start; }

  double start = 0;
  double end = 0;
  // By route.
  std::vector<double> caps;
  std::vector<double> lower;
  std::vector<double> upper;
  std::vector<double> running_gap;  // sums of upper - lower

  SingleEvents singles;  // whose lower bounds are 0 here

  double total_upper = 0;
  double doubts_cost = 0;       // expected, over the span
  bool follows_totals = false;  // all that the box leaves open
  double steps_cost = 0;        // of what is in proportion to the span, and not to its square
  int cuts = 0;                 // how often open() had to try again

 private:
  [[nodiscard]] double cost_of_finding(const Formula& formula, std::size_t patch) const;
  [[nodiscard]] std::vector<std::uint32_t> movers_of(const Formula& formula, std::size_t patch,
                                                     std::vector<std::uint32_t> routes) const;
  void list_movers();
  void bound_counts();
  bool check_patch(std::size_t patch);
  bool bound_routes();
  void follow_totals_if_cheaper();
  void choose_single_events();
  void set_caps(const std::vector<double>& rates, double span);
  [[nodiscard]] std::vector<std::size_t> feeders_of(const Formula& formula) const;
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
  std::size_t transitions_ = net_.transitions.size();
  Formula all_;
  TotalBounds totals_;
  std::vector<Parts> rates_;  // by transition
  std::vector<Watch> watches_;
  std::vector<ForceBounds> forces_;
  std::vector<double> doubt_costs_;  // by route
  Lists<std::uint32_t> own_movers_;
  Lists<std::uint32_t> source_movers_;
  double deviations_;  // between a route's expected firings and its cap
  double padding_;
  std::vector<Range> ranges_;  // as State::slots
  std::vector<Range> scratch_ranges_;
  std::vector<double> global_costs_;  // by transition: for its doubts that need every patch
  std::vector<bool> followed_;        // by transition
  std::vector<bool> known_;           // by total
  std::vector<std::pair<std::size_t, Slot>> small_counts_;  // that may reach 0, with their patches
  std::vector<double> estimates_;
  std::vector<Slot> blamed_everywhere_;
  std::vector<std::uint32_t> blamed_;  // the routes whose caps keep the box from being valid
};

}  // namespace epijump
