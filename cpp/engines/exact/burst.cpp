#include "engines/exact/burst.hpp"

#include <utility>

namespace epijump {
namespace {

constexpr std::size_t most_unrolled = 10;
constexpr std::size_t most_terms = 96;

}  // namespace

std::vector<Term> direct_terms(const Net& net) {
  std::vector<Term> terms;
  terms.reserve(2 * net.transitions.size());
  for (const Transition& transition : net.transitions) terms.push_back(transition.lower);
  for (const Transition& transition : net.transitions) {
    if (transition.timed) terms.push_back(transition.gap);
  }
  return terms;
}

double largest_growth(const Net& net) {
  double growth = 0;
  for (const Transition& transition : net.transitions) growth = std::max(growth, transition.growth);
  return growth;
}

template <std::size_t Terms, bool Plain>
std::size_t Burst::loop(const Draws& draws, std::size_t most, double horizon, double& time) {
  const Net& net = state_.net;
  const std::size_t count = Terms > 0 ? Terms : terms_.size();
  const std::size_t transitions = net.transitions.size();
  double* row = state_.patch(0);
  double now = time;
  std::array<double, most_terms> running;  // NOLINT(*-member-init): too hot to clear
  std::size_t step = 0;
  while (step < most) {
    double total = terms_[0].value(row);
    double least = total;
    running[0] = total;
#pragma GCC unroll 10
    for (std::size_t index = 1; index < count; ++index) {
      const double rate = terms_[index].value(row);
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
    if (!(next <= horizon && next > now && least >= 0) || chosen >= transitions) break;

    const Change* changes = changes_.data() + chosen * row_width_;
    for (std::size_t index = 0; index < row_width_; ++index) {
      row[changes[index].slot] += changes[index].amount;
    }
    state_.firings[chosen] += 1;
    now = next;
    ++step;
    if constexpr (!Plain) {
      execute(net.state_program, row);
      if (row[net.alarm] != 0) break;
    }
  }
  time = now;
  return step;
}

std::size_t Burst::foresee(Draws& draws, std::size_t most, double horizon, double& time,
                           bool& blocked) {
  constexpr std::size_t paying = 10;  // steps in a round, on average
  if (!foresight_) foresight_ = std::make_unique<Foresight>(state_.net);
  Foresight::Round round{state_.patch(0), state_.firings.data(), time, horizon};
  std::size_t taken = 0;
  rest_ = 8 * Foresight::steps;
  if (!foresight_->plan.trusts(round.row)) return 0;
  foresight_->begin(round.row);
  for (std::size_t credit = 2 * paying; credit >= paying;) {
    draws.need(Foresight::steps);
    const std::size_t kept = kernels_.foresee(*foresight_, round, draws.waits(), draws.choices());
    draws.consume(kept);
    taken += kept;
    credit = std::min(credit + kept - paying, 8 * paying);
    if (round.blocked || most - taken < Foresight::steps) {
      rest_ = 0;
      break;
    }
  }
  time = round.time;
  execute(state_.net.state_program, round.row);
  blocked = round.blocked || round.row[state_.net.alarm] != 0;
  return taken;
}

std::size_t Burst::run(Draws& draws, std::size_t most, double horizon, double& time) {
  const double* row = state_.patch(0);
  if (terms_.empty() || row[state_.net.total()] + static_cast<double>(most) * growth_ >= 0x1p51)
    return 0;
  std::size_t taken = 0;
  for (bool blocked = false; taken < most && !blocked;) {
    if (rest_ == 0 && most - taken >= Foresight::steps &&
        recent_rate_ * (horizon - time) > Foresight::steps && kernels_.vector_lanes > 1) {
      taken += foresee(draws, most - taken, horizon, time, blocked);
      continue;
    }
    draws.need(1);
    const std::size_t wanted = std::min({draws.available(), most - taken, Foresight::steps});
    const std::size_t steps = (this->*loop_)(draws, wanted, horizon, time);
    draws.consume(steps);
    taken += steps;
    rest_ -= std::min(rest_, steps);
    blocked = steps < wanted || row[state_.net.alarm] != 0;
  }
  return taken;
}

Burst::Burst(State& state)
    : state_(state), terms_(direct_terms(state.net)), growth_(largest_growth(state.net)) {
  const Net& net = state.net;
  for (const Transition& transition : net.transitions) {
    row_width_ = std::max(row_width_, transition.changes.size() + (transition.growth != 0 ? 1 : 0));
  }
  changes_.assign(net.transitions.size() * row_width_, {net.time(), 0});
  for (std::size_t index = 0; index < net.transitions.size(); ++index) {
    const Transition& transition = net.transitions[index];
    Change* place = changes_.data() + index * row_width_;
    place = std::ranges::copy(transition.changes, place).out;
    if (transition.growth != 0) *place = {net.total(), transition.growth};
  }
  static constexpr auto loops = []<std::size_t... Terms>(std::index_sequence<Terms...>) {
    return std::array{std::pair{&Burst::loop<Terms, true>, &Burst::loop<Terms, false>}...};
  }(std::make_index_sequence<most_unrolled + 1>());
  const auto [plain, general] = loops[terms_.size() <= most_unrolled ? terms_.size() : 0];
  loop_ = net.state_program.empty() ? plain : general;
}

}  // namespace epijump
