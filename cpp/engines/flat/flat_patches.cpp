#include "engines/flat/flat_patches.hpp"

#include <bit>
#include <utility>

#include "engines/infection/force_of_infection.hpp"
#include "engines/rates/channels.hpp"

namespace epijump {
namespace {

constexpr Budget events_in_cache = 256;  // logged here before they are passed on

/// By patch. Throws unless all are valid.
std::vector<double> true_rates(State& state, std::uint32_t index) {
  const Net& net = state.net;
  const Transition& transition = net.transitions[index];
  std::vector<double> rates(net.patches);
  if (transition.kind != Kind::Infection) {
    for (std::size_t patch = 0; patch < net.patches; ++patch)
      rates[patch] = state.true_rate(index, patch, state.time);
    return rates;
  }
  const Infection& infection = net.infections[transition.link];
  for (std::size_t patch = 0; patch < net.patches; ++patch) {
    double* slots = state.patch(patch);
    slots[net.time()] = state.time;
    execute(net.instant_program, slots);
    if (const double chance = slots[infection.probability.exact]; !(chance >= 0 && chance <= 1)) {
      state.fail(state.named(index) + " has probability " + text(chance), patch,
                 "It must be between 0 and 1.");
    }
  }
  ForceOfInfection(net).find_rates(infection, state, rates);
  for (std::size_t patch = 0; patch < net.patches; ++patch) {
    if (!math::is_rate(rates[patch])) state.fail_rate(index, patch, rates[patch]);
  }
  return rates;
}

/// Finds why the direct method cannot go on from a state, and throws the error that says so.
[[noreturn]] void report_failure(State& state) {
  const Net& net = state.net;
  Channels(state).start();  // checks the bounds, and what each infection is made of

  double everyone = 0;
  for (std::size_t patch = 0; patch < net.patches; ++patch)
    everyone += state.patch(patch)[net.total()];
  const bool overflows = everyone >= count_limit;
  // The fastest transition is to blame, or for an overflow the fastest that adds to the counts.
  std::pair<bool, double> worst{false, -1};
  std::uint32_t culprit = 0;
  std::size_t where = 0;
  for (std::uint32_t index = 0; index < net.transitions.size(); ++index) {
    const std::vector<double> rates = true_rates(state, index);
    for (std::size_t patch = 0; patch < net.patches; ++patch) {
      const std::pair blame{overflows && net.transitions[index].growth > 0, rates[patch]};
      if (blame <= worst) continue;
      worst = blame;
      culprit = index;
      where = patch;
    }
  }
  if (overflows) state.fail_overflow(culprit, where);
  state.fail_coarse_clock(culprit, where, worst.second);
}

}  // namespace

FlatPatches::FlatPatches(State& state, const FlatNet& flat, LaneKernel* kernel)
    : Engine(state),
      flat_(flat),
      flat_state_(flat_.net),
      stepper_(kernel != nullptr ? kernel->make_engine(flat_state_)
                                 : std::make_unique<OnePatchDirect>(flat_state_)),
      direct_(dynamic_cast<OnePatchDirect&>(*stepper_)) {
  execute(flat_.net.constant_program, flat_state_.patch(0));
}

void FlatPatches::import() {
  double* slots = flat_state_.patch(0);
  bool new_constants = false;
  for (const auto [slot, source] : flat_.imports) {
    const auto before =
        std::bit_cast<std::uint64_t>(std::exchange(slots[slot], state_.slots[source]));
    new_constants |=
        slot >= flat_.net.counts() && before != std::bit_cast<std::uint64_t>(slots[slot]);
  }
  if (new_constants) execute(flat_.net.constant_program, slots);
  flat_state_.time = state_.time;
  flat_state_.alarms.clear();
  flat_state_.add_up(0);
  flat_state_.refresh(0);
  outdated_ = false;
  quiet_until_ = -math::infinity;
}

template <class Call>
void FlatPatches::begin(Call call) {
  import();
  if (!(flat_state_.patch(0)[flat_.soundness] >= 0)) fail();
  flat_state_.random = state_.random;
  try {
    call();
  } catch (const SimulationError&) {
    fail();
  }
  state_.random = flat_state_.random;
}

void FlatPatches::start() {
  restarts_ = stops_ = {};
  begin([&] { stepper_->start(); });
}

void FlatPatches::restart() {
  restarts_.interrupt();
  begin([&] { stepper_->restart(); });
}

void FlatPatches::renew_streams() {
  begin([&] { stepper_->renew_streams(); });
}

void FlatPatches::load(Reader& reader) {
  begin([&] { stepper_->load(reader); });
  outdated_ = true;
}

Outcome FlatPatches::advance(double until, Budget& budget) {
  if (until < quiet_until_ && state_.alarms.empty()) {
    state_.time = flat_state_.time = until;
    stops_.interrupt();
    return Outcome::Reached;
  }
  quiet_until_ = -math::infinity;
  Outcome outcome = Outcome::Alarm;
  if (state_.alarms.empty()) {
    if (outdated_) import();
    const bool logs = state_.event_limit != 0;
    flat_state_.event_limit = logs ? OnePatchDirect::unchecked_log : 0;
    const Budget granted = logs ? std::min(budget, events_in_cache) : budget;
    Budget left = granted;
    try {
      outcome = stepper_->advance(until, left);
    } catch (const SimulationError&) {
      fail();
    }
    budget -= granted - left;
    if (left != granted || outcome == Outcome::Alarm) update_patches();
    state_.time = flat_state_.time;
  }
  if (outcome == Outcome::Reached) {
    stops_.interrupt();
    quiet_until_ = direct_.quiet_until();
  }
  outdated_ = outcome == Outcome::Alarm;
  return outcome;
}

void FlatPatches::count(double firings) {
  restarts_.since += firings;
  stops_.since += firings;
}

State& FlatPatches::lend() {
  quiet_until_ = -math::infinity;
  if (outdated_) import();
  for (std::size_t channel = 0; channel < state_.firings.size(); ++channel) {
    const std::size_t route = flat_.first_route[channel];
    if (route == flat_.first_route[channel + 1]) continue;
    flat_state_.firings[route] = std::exchange(state_.firings[channel], 0);
    count(-flat_state_.firings[route]);  // they have been counted, and will come back
  }
  return flat_state_;
}

void FlatPatches::update_patches() {
  const std::vector<FlatNet::Route>& routes = flat_.routes;
  for (const Event& event : flat_state_.events) {
    const auto [transition, origin, destination] = routes[event.transition];
    state_.time = event.time;
    state_.fire(transition, origin, destination);
    flat_state_.firings[event.transition] -= 1;
  }
  auto all = static_cast<double>(flat_state_.events.size());
  flat_state_.events.clear();
  for (std::size_t index = 0; index < routes.size(); ++index) {
    const double firings = std::exchange(flat_state_.firings[index], 0);
    state_.firings[routes[index].origin * net_.transitions.size() + routes[index].transition] +=
        firings;
    all += firings;
  }
  count(all);
  state_.time = flat_state_.time;
  state_.alarms.clear();
  const Slot* slot = flat_.counts.data();
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    double* counts = state_.patch(patch);
    for (Slot index = 0; index < net_.counts(); ++index) counts[index] = flat_state_.slots[*slot++];
    state_.add_up(patch);
  }
  state_.share_watched_totals();  // no rate reads them, so they call for no restart
  for (std::size_t patch = 0; patch < net_.patches; ++patch) state_.refresh(patch);
}

/// The flattened net has no names for a message, so the error is found again in the real patches.
void FlatPatches::fail() {
  update_patches();
  report_failure(state_);
}

}  // namespace epijump
