#include "engines/stepping/runge_kutta.hpp"

namespace epijump {
namespace {

constexpr int halvings = 24;           // of a step, to find when a When fires
constexpr int most_cuts = 32;          // of one step, since a When may fire ever more often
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

RungeKutta::RungeKutta(State& state, double dt)
    : Engine(state),
      reactions_(state, true),
      flows_(net_, reactions_, reactions_.size(),
             [&](std::size_t patch, Slot slot) { return patch * net_.counts() + slot; }),
      grid_{dt},
      start_(reactions_.dimension()),
      counts_(start_),
      taken_(start_),
      weighted_rates_(reactions_.size()),
      extents_(weighted_rates_) {
  rates_.fill(weighted_rates_);
}

void RungeKutta::start() {
  cuts_ = 0;
  grid_.start(state_.time);
}

void RungeKutta::load(Reader& reader) {
  cuts_ = 0;
  grid_.load(reader, state_.time);
}

/// A negative rate is harmless at a trial point. And one such as r X (1 - X / K) can dip below zero
/// by the error of the steps.
void RungeKutta::find_rates(const Vector& counts, double time, Vector& rates, bool is_trial) {
  if (!reactions_.evaluate(counts, time, rates)) return;
  for (std::size_t index = 0; index < rates.size(); ++index) {
    const double rate = rates[index];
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

void RungeKutta::add_up_exits(const Vector& rates) {
  std::ranges::fill(taken_, 0);
  for (const auto [reaction, count, amount] : flows_.exits)
    taken_[count] -= rates[reaction] * amount;
}

/// Finds the counts after the reactions have run at these rates from the step's start.
void RungeKutta::move(const Vector& rates, double length) {
  counts_ = start_;
  for (std::size_t index = 0; index < rates.size(); ++index)
    extents_[index] = rates[index] * length;
  for (const auto [reaction, count, amount] : flows_.all)
    counts_[count] += extents_[reaction] * amount;
  flows_.cut_drains({counts_.data()}, {extents_.data()}, {taken_.data()});
  reactions_.add_up_chains(counts_);
}

void RungeKutta::fail_too_long(std::size_t count, double length, const char* what) {
  // An empty count will have its exits too, once somebody is there.
  counts_ = start_;
  for (double& value : counts_) value = std::max(value, 1e-30);
  reactions_.evaluate(counts_, begin_, weighted_rates_);
  add_up_exits(weighted_rates_);
  double advised = length / 4;
  for (std::size_t index = 0; index < counts_.size(); ++index) {
    if (taken_[index] > 0 && std::isfinite(taken_[index]))
      advised = std::min(advised, advised_turnover * counts_[index] / taken_[index]);
  }
  reactions_.commit(start_, begin_);
  state_.fail("dt = " + text(grid_.dt) + " is too long: " +
                  net_.compartments[count % net_.counts()] + " would " + what + " in the step",
              count / net_.counts(),
              "Use dt=" + text(round_step(advised)) + ", which suits the rates at that time, " +
                  "or leave out dt for steps that adapt.");
}

/// Takes the counts from the step's start to `end`, given the rates of the first stage.
void RungeKutta::attempt(double end, double length) {
  weighted_rates_ = rates_[0];
  for (std::size_t stage = 1; stage < stages.size(); ++stage) {
    move(rates_[stage - 1], stages[stage].share * length);
    find_rates(counts_, stages[stage].time(begin_, end, length), rates_[stage], true);
    for (std::size_t index = 0; index < weighted_rates_.size(); ++index)
      weighted_rates_[index] += stages[stage].weight * rates_[stage][index];
  }
  move(weighted_rates_, length / total_weight);
  for (std::size_t count = 0; count < counts_.size(); ++count) {
    if (counts_[count] >= 0) continue;
    if (counts_[count] < -rounding * state_.patch(count / net_.counts())[net_.total()])
      fail_too_long(count, length, "go below zero");
  }
  reactions_.commit(counts_, end);
}

/// Searches the latest attempt along the cubic that its stages give, whose error is of order 4.
double RungeKutta::first_due(double end, double length) {
  double before = begin_;
  for (int halving = 0; halving < halvings; ++halving) {
    const double time = before + (end - before) / 2;
    if (!(time > before)) break;
    const double s = (time - begin_) / length;
    const double first = 1 - s * (1.5 - s * 2 / 3);
    const double middle = s * (1 - s * 2 / 3);
    const double last = s * (s * 2 / 3 - 0.5);
    for (std::size_t index = 0; index < weighted_rates_.size(); ++index) {
      weighted_rates_[index] = first * rates_[0][index] +
                               middle * (rates_[1][index] + rates_[2][index]) +
                               last * rates_[3][index];
    }
    move(weighted_rates_, s * length);
    reactions_.commit(counts_, time);
    (when_is_due(state_) ? end : before) = time;
  }
  return end;
}

void RungeKutta::step(double end) {
  begin_ = state_.time;
  const CutGrid earlier = grid_;
  const double length = grid_.take(begin_, end);
  reactions_.read(start_);
  find_rates(start_, begin_, rates_[0], false);
  add_up_exits(rates_[0]);
  for (std::size_t count = 0; count < start_.size(); ++count) {
    // Denormal counts round coarsely.
    if (taken_[count] * length > most_turnover * start_[count] + 1e-300)
      fail_too_long(count, length, "be unstable");
  }
  attempt(end, length);
  if (cuts_ < most_cuts && when_is_due(state_)) {
    // If the shorter step just misses the condition, the next one finds it.
    const double due = first_due(end, length);
    grid_ = earlier;
    attempt(due, grid_.take(begin_, due));
  }
  cuts_ = state_.time < end ? cuts_ + 1 : 0;
  for (std::size_t index = 0; index < extents_.size(); ++index)
    state_.firings[reactions_.channel(index)] += extents_[index];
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
