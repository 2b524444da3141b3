#include "engines/direct/plain_steps.hpp"

#include <utility>

#include "engines/direct/vector_gains.hpp"
#include "engines/lanes/usage.hpp"
#include "frozen/constants.hpp"

namespace epijump {
namespace {

constexpr std::size_t most_unrolled = 10;  // beyond this the loop's own cost no longer shows
constexpr std::size_t most_terms =
    2 * frozen::most_flat_transitions;  // a lower bound and a gap each
// After guesses that saved no time, this many steps are taken singly, which makes the next try
// cheap in comparison.
constexpr std::size_t steps_of_rest = 8 * GuessedSteps::steps;

}  // namespace

template <std::size_t Terms, bool Plain>
std::size_t PlainSteps::loop(const Draws& draws, std::size_t most, double horizon, double& time) {
  const Net& net = state_.net;
  const std::size_t count = Terms > 0 ? Terms : terms_.size();
  const std::size_t transitions = net.transitions.size();
  double* slots = state_.patch(0);
  double now = time;
  std::array<double, most_terms> running;  // NOLINT(*-member-init): too hot to clear
  std::size_t step = 0;
  while (step < most) {
    double total = terms_[0].value(slots);
    double least = total;
    running[0] = total;
#pragma GCC unroll 10
    for (std::size_t index = 1; index < count; ++index) {
      const double rate = terms_[index].value(slots);
      least = std::min(least, rate);
      running[index] = total += rate;
    }
    const double next = now + draws.waits()[step] / total;
    const double target = draws.choices()[step] * total;
    recent_rate_ = total;
    std::size_t chosen = 0;
#pragma GCC unroll 10
    for (std::size_t index = 1; index < count; ++index)
      chosen += running[index - 1] <= target ? 1 : 0;
    // Anything but a sure firing at a later time is left to OnePatchDirect::careful_step.
    if (!(next <= horizon && next > now && least >= 0) || chosen >= transitions) {
      if (next > horizon && next > now && least >= 0) late_step_ = next;
      break;
    }

    const Change* changes = changes_.data() + chosen * most_changes_;
    for (std::size_t index = 0; index < most_changes_; ++index) {
      slots[changes[index].slot] += changes[index].amount;
    }
    state_.firings[chosen] += 1;
    now = next;
    ++step;
    if constexpr (Terms == 0 && !Plain) {
      if (state_.event_limit != 0)
        state_.events.push_back({now, static_cast<std::uint32_t>(chosen)});
    }
    if constexpr (!Plain) {
      execute(net.state_program, slots);
      if (slots[net.alarm] != 0) break;
    }
  }
  time = now;
  return step;
}

std::size_t PlainSteps::guess_steps(Draws& draws, std::size_t most, double horizon, double& time,
                                    bool& blocked) {
  if (!guesses_) guesses_ = std::make_unique<GuessedSteps>(state_.net);
  GuessedSteps::Round round{state_.patch(0), state_.firings.data(), time, horizon};
  std::size_t taken = 0;
  rest_ = steps_of_rest;
  if (!guesses_->plan.trusts(round.patch_slots)) return 0;
  guesses_->begin(round.patch_slots);
  const std::size_t paying = paying_guesses(guesses_->plan);
  // Credit rises and falls with the steps kept. It forgives one or two bad rounds, and is capped so
  // that a long good stretch does not pay for a long bad one.
  for (std::size_t credit = 2 * paying; credit >= paying;) {
    draws.need(GuessedSteps::steps);
    const std::size_t kept = kernels_.guess_steps(*guesses_, round, draws.waits(), draws.choices());
    draws.consume(kept);
    taken += kept;
    credit = std::min(credit + kept - paying, 8 * paying);
    if (round.blocked || most - taken < GuessedSteps::steps) {
      rest_ = 0;
      break;
    }
  }
  vector_usage.guessed_steps.fetch_add(taken, std::memory_order_relaxed);
  time = round.time;
  execute(state_.net.state_program, round.patch_slots);
  blocked = round.blocked || round.patch_slots[state_.net.alarm] != 0;
  return taken;
}

std::size_t PlainSteps::run(Draws& draws, std::size_t most, double horizon, double& time) {
  const double* slots = state_.patch(0);
  late_step_ = math::not_a_number;
  // Neither loop looks for overflow, and the guesses need counts that convert to integers exactly.
  if (terms_.empty() || slots[state_.net.total()] + static_cast<double>(most) * growth_ >= 0x1p51)
    return 0;
  const bool logs = state_.event_limit != 0;
  const Loop steps_of = logs ? &PlainSteps::loop<0, false> : loop_;
  std::size_t taken = 0;
  for (bool blocked = false; taken < most && !blocked;) {
    // Guess only if a whole round is likely to fit in the budget and before the horizon.
    if (!logs && rest_ == 0 && most - taken >= GuessedSteps::steps &&
        recent_rate_ * (horizon - time) > GuessedSteps::steps && kernels_.vector_lanes > 1) {
      taken += guess_steps(draws, most - taken, horizon, time, blocked);
      continue;
    }
    draws.need(1);
    const std::size_t wanted = std::min({draws.available(), most - taken, GuessedSteps::steps});
    const std::size_t steps = (this->*steps_of)(draws, wanted, horizon, time);
    draws.consume(steps);
    taken += steps;
    rest_ -= std::min(rest_, steps);
    blocked = steps < wanted || slots[state_.net.alarm] != 0;
  }
  return taken;
}

PlainSteps::PlainSteps(State& state)
    : state_(state), terms_(direct_terms(state.net)), growth_(largest_growth(state.net)) {
  const Net& net = state.net;
  for (const Transition& transition : net.transitions) {
    most_changes_ =
        std::max(most_changes_, transition.changes.size() + (transition.growth != 0 ? 1 : 0));
  }
  changes_.assign(net.transitions.size() * most_changes_, {net.time(), 0});
  for (std::size_t index = 0; index < net.transitions.size(); ++index) {
    const Transition& transition = net.transitions[index];
    Change* place = changes_.data() + index * most_changes_;
    place = std::ranges::copy(transition.changes, place).out;
    if (transition.growth != 0) *place = {net.total(), transition.growth};
  }
  static constexpr auto loops = []<std::size_t... Terms>(std::index_sequence<Terms...>) {
    return std::array{
        std::pair{&PlainSteps::loop<Terms, true>, &PlainSteps::loop<Terms, false>}...};
  }(std::make_index_sequence<most_unrolled + 1>());
  const auto [plain, general] = loops[terms_.size() <= most_unrolled ? terms_.size() : 0];
  loop_ = net.state_program.empty() ? plain : general;
}

}  // namespace epijump
