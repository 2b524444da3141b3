#include "engines/stepping/runge_kutta.hpp"

namespace epijump {
namespace {

constexpr int most_cuts = 200;         // each passes a shortage on to the next drain in a row
constexpr double rounding = 1e-12;     // of a patch's total
constexpr double forgiven_dip = 1e-5;  // of the terms that cancel in a rate
constexpr double advised_turnover = 0.3;

/// The largest of 1, 2 or 5 times a power of ten that is no more than the value.
double round_step(double value) {
  double power = 1;
  while (power * 10 <= value) power *= 10;
  while (power > value && power > 1e-300) power /= 10;
  return power * (value >= 5 * power ? 5 : value >= 2 * power ? 2 : 1);
}

}  // namespace

bool RungeKutta::drains(const Net& net, const Transition& transition, const Change& change) {
  // A chain's count only adds up its stages.
  return change.amount < 0 && std::ranges::count(net.chains, change.slot, &Chain::count) == 0 &&
         std::ranges::count(transition.inputs, change.slot, &Change::slot) == 0;
}

RungeKutta::RungeKutta(State& state, double dt)
    : Engine(state),
      reactions_(state, true),
      grid_{dt},
      start_(reactions_.dimension()),
      counts_(start_),
      taken_(start_),
      rates_(reactions_.size()),
      weighted_rates_(rates_),
      extents_(rates_) {
  for (std::size_t index = 0; index < reactions_.size(); ++index) {
    const Transition& transition = net_.transitions[reactions_[index].transition];
    for (const Change& change : transition.changes) {
      const Exit exit{index, reactions_[index].patch * net_.counts() + change.slot, -change.amount};
      if (drains(net_, transition, change)) {
        drains_.push_back(exit);
      } else if (change.amount < 0 &&
                 std::ranges::count(net_.chains, change.slot, &Chain::count) == 0) {
        exits_.push_back(exit);
      }
    }
  }
}

/// A negative rate is harmless at a trial point. And one such as r X (1 - X / K) can dip below zero
/// by the error of the steps.
void RungeKutta::find_rates(const std::vector<double>& counts, double time, bool is_trial) {
  if (!reactions_.evaluate(counts, time, rates_)) return;
  for (std::size_t index = 0; index < rates_.size(); ++index) {
    const double rate = rates_[index];
    if (math::is_rate(rate) || (is_trial && std::isfinite(rate))) continue;
    const Reactions::Reaction& reaction = reactions_[index];
    double* slots = state_.patch(reaction.patch);
    execute(net_.boundary_program, slots);
    if (rate < 0 && std::isfinite(rate) &&
        rate >= -forgiven_dip * slots[net_.transitions[reaction.transition].magnitude])
      continue;
    state_.time = time;
    state_.fail_rate(reaction.transition, reaction.patch, rate);
  }
}

void RungeKutta::add_up(const std::vector<Exit>& exits, const std::vector<double>& by_reaction) {
  std::ranges::fill(taken_, 0);
  for (const auto [reaction, count, amount] : exits)
    taken_[count] += by_reaction[reaction] * amount;
}

/// The drains of an overdrawn count give back the same share of their extents. True if any did.
bool RungeKutta::cut_drains() {
  add_up(drains_, extents_);
  const auto overdrawn = [&](const Exit& drain) {
    return counts_[drain.count] < 0 && extents_[drain.reaction] > 0;
  };
  bool any = false;
  for (const Exit& drain : drains_) {
    if (!overdrawn(drain)) continue;
    // `taken_` is what this drain and the later ones take, so the last leaves exactly nothing.
    const double own = extents_[drain.reaction] * drain.amount;
    const double share = std::min(-counts_[drain.count] / std::max(taken_[drain.count], own), 1.0);
    const double before = counts_[drain.count];
    const double given_back = share * extents_[drain.reaction];
    reactions_.add(drain.reaction, -given_back, counts_);
    extents_[drain.reaction] -= given_back;
    taken_[drain.count] -= own;
    if (counts_[drain.count] > rounding * before) counts_[drain.count] = 0;
    any = true;
  }
  return any;
}

/// Finds the counts after the reactions have run at these rates from the step's start.
void RungeKutta::move(const std::vector<double>& rates, double length) {
  counts_ = start_;
  for (std::size_t index = 0; index < rates.size(); ++index) {
    extents_[index] = rates[index] * length;
    reactions_.add(index, extents_[index], counts_);
  }
  for (int cuts = 0; !drains_.empty() && cuts < most_cuts && cut_drains();) ++cuts;
  reactions_.add_up_chains(counts_);
}

void RungeKutta::fail_too_long(std::size_t count, double length, const char* what) {
  // An empty count will have its exits too, once somebody is there.
  counts_ = start_;
  for (double& value : counts_) value = std::max(value, 1e-30);
  reactions_.evaluate(counts_, state_.time, rates_);
  add_up(exits_, rates_);
  double advised = length / 4;
  for (std::size_t index = 0; index < counts_.size(); ++index) {
    if (taken_[index] > 0 && std::isfinite(taken_[index]))
      advised = std::min(advised, advised_turnover * counts_[index] / taken_[index]);
  }
  reactions_.place_all(start_, state_.time);
  state_.fail("dt = " + text(grid_.dt) + " is too long: " +
                  net_.compartments[count % net_.counts()] + " would " + what + " in the step",
              count / net_.counts(),
              "Use dt=" + text(round_step(advised)) + ", which suits the rates at that time, " +
                  "or leave out dt for steps that adapt.");
}

void RungeKutta::step(double end) {
  const double begin = state_.time;
  const double length = grid_.take(begin, end);
  reactions_.read(start_);
  find_rates(start_, begin, false);
  add_up(exits_, rates_);
  for (std::size_t count = 0; count < start_.size(); ++count) {
    if (!is_stable(start_[count], taken_[count], length))
      fail_too_long(count, length, "be unstable");
  }
  weighted_rates_ = rates_;
  for (const auto [share, weight] : std::span(stages).subspan(1)) {
    move(rates_, share * length);
    find_rates(counts_, share < 1 ? begin + share * length : end, true);
    for (std::size_t index = 0; index < rates_.size(); ++index)
      weighted_rates_[index] += weight * rates_[index];
  }
  move(weighted_rates_, length / total_weight);
  for (std::size_t count = 0; count < counts_.size(); ++count) {
    if (counts_[count] >= 0) continue;
    if (counts_[count] < -rounding * state_.patch(count / net_.counts())[net_.total()])
      fail_too_long(count, length, "go below zero");
  }
  for (std::size_t index = 0; index < extents_.size(); ++index)
    state_.firings[reactions_.channel(index)] += extents_[index];
  reactions_.commit(counts_, end);
}

Outcome RungeKutta::advance(double until, Budget& budget) {
  require_usable_step(state_, grid_.dt, until);
  while (state_.alarms.empty()) {
    if (state_.time >= until) return Outcome::Reached;
    if (grid_.stands_for(until, grid_.passed)) {
      state_.time = until;
      continue;
    }
    if (budget <= 0) return Outcome::Busy;
    budget -= 5 * static_cast<Budget>(reactions_.cost());
    step(grid_.next_end(until));
  }
  return Outcome::Alarm;
}

}  // namespace epijump
