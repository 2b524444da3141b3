#include "state/state.hpp"

#include <sstream>

namespace epijump {
namespace {

std::string located(const State& state, const std::string& problem, std::size_t where) {
  const Net& net = state.net;
  std::string message = problem + " at t = " + text(state.time);
  if (!net.patch_names.empty()) message += " in patch '" + net.patch_names[where] + "'";
  message += " in replicate " + std::to_string(state.replicate) + " (";
  constexpr Slot most_shown = 8;
  for (Slot count = 0; count < std::min(net.visible, most_shown); ++count) {
    message +=
        (count > 0 ? ", " : "") + net.compartments[count] + " = " + text(state.patch(where)[count]);
  }
  return message + (net.visible > most_shown ? ", ...). " : "). ");
}

}  // namespace

std::string text(double value) {
  if (std::isnan(value)) return "NaN";
  std::ostringstream stream;
  stream.imbue(std::locale::classic());
  stream.precision(10);
  stream << value;
  return stream.str();
}

std::string described(const Observation& observation, double first, double second) {
  const std::string start = "observation '" + observation.name + "' has the argument";
  if (observation.family == Family::Poisson) return start + " " + text(first);
  return start + "s " + text(first) + " and " + text(second);
}

State::State(const Net& compiled)
    : net(compiled), width(net.width()), firings(net.channels()), totals(net) {
  slots.reserve(net.patches * width);
  for (std::size_t index = 0; index < net.patches; ++index) {
    slots.insert(slots.end(), net.literals.begin(), net.literals.end());
    for (const auto& [slot, values] : net.patch_constants) patch(index)[slot] = values[index];
  }
}

void State::recompute(std::size_t index) {
  add_up(index);
  patch(index)[net.time()] = time;
  execute(net.constant_program, patch(index));
  if (net.watches_totals) follow_totals(index, true);
  refresh(index);
}

void State::follow_totals(std::size_t index, bool constants_changed) {
  const Totals::Outcome outcome = totals.follow(patch(index), index, constants_changed);
  if (outcome == Totals::Outcome::Same) return;
  if (outcome == Totals::Outcome::Undefined) {
    fail("a term of total() is NaN", index, "Look for the root or logarithm of a negative number.");
  }
  execute(net.state_program, patch(index));
  totals_moved = true;
  raise_alarm(index);
}

void State::share_watched_totals() {
  if (!net.watches_totals) return;
  for (std::size_t index = 0; index < net.patches; ++index) add_up(index);
  totals.share(slots.data(), true);
  totals_moved = false;
}

void State::share_all_totals() {
  for (std::size_t index = 0; index < net.patches; ++index) patch(index)[net.time()] = time;
  totals.share(slots.data(), false);
}

void State::recompute() {
  alarms.clear();
  share_watched_totals();
  for (std::size_t index = 0; index < net.patches; ++index) recompute(index);
}

bool State::lacks_inputs(std::uint32_t index, std::size_t where) const {
  return std::ranges::any_of(net.transitions[index].inputs, [&](const Change& input) {
    return patch(where)[input.slot] <= input.amount - 1;
  });
}

double State::true_rate(std::uint32_t index, std::size_t where, double at) {
  const Transition& transition = net.transitions[index];
  double* patch_slots = patch(where);
  if (transition.timed) {
    patch_slots[net.time()] = at;
    execute(net.instant_program, patch_slots);
  }
  const double rate = forgiven(
      transition.timed ? patch_slots[transition.exact] : transition.lower.value(patch_slots), index,
      where);
  if (!math::is_rate(rate)) {
    time = at;
    fail_rate(index, where, rate);
  }
  return rate;
}

void State::log(Event event) {
  const Transition& fired = net.transitions[event.transition];
  if (fired.reported < 0) return;
  event.transition = static_cast<std::uint32_t>(fired.reported);
  if (events.size() >= event_limit) {
    fail_for_memory(
        *this, "the log of " + std::to_string(events.size()) + " events fills the memory",
        event.patch, "Leave out events=True, or run fewer replicates or a shorter time.");
  }
  events.push_back(event);
  for (const std::uint32_t immediate : fired.also_reported) {
    event.transition = immediate;
    events.push_back(event);
  }
}

std::string State::named(std::uint32_t index) const {
  return "transition '" + net.transitions[index].name + "'";
}

void State::fail(const std::string& problem, std::size_t where, const std::string& advice) const {
  throw SimulationError(located(*this, problem, where) + advice, where);
}

void fail_for_memory(const State& state, const std::string& problem, std::size_t where,
                     const std::string& advice) {
  throw TooLargeError(located(state, problem, where) + advice, where);
}

void State::fail_rate(std::uint32_t index, std::size_t where, double rate) const {
  const char* what = net.transitions[index].kind == Kind::Immediate ? " has weight " : " has rate ";
  std::string advice =
      rate < 0 ? "It must not be negative: check the parameters (a seasonal amplitude is at most "
                 "1), or write max(0, ...)."
               : "It must be finite: look for a division by zero, an overflow, or the root or "
                 "logarithm of a negative number.";
  for (const std::uint32_t immediate : net.transitions[index].also_reported) {
    advice += " It includes the chance of " + named(immediate) +
              ", so the weights out of that one's compartment must not be negative, nor all 0.";
  }
  fail(named(index) + what + text(rate), where, advice);
}

void State::fail_overflow(std::uint32_t index, std::size_t where) const {
  fail(named(index) + " makes the counts overflow 2**53", where,
       "The model grows without limit: check its rates, or end it with When(..., stop=True).");
}

void State::fail_coarse_clock(std::uint32_t index, std::size_t where, double rate) const {
  fail(named(index) + " has rate " + text(rate) + ", too fast for the clock to advance", where,
       "Either the model explodes, or time should be counted from a nearer origin.");
}

}  // namespace epijump
