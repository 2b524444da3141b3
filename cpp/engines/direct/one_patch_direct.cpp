#include "engines/direct/one_patch_direct.hpp"

namespace epijump {

OnePatchDirect::OnePatchDirect(State& state)
    : Engine(state), window_(state), plain_steps_(state), running_(plain_steps_.terms().size()) {
  for (std::uint32_t index = 0; index < net_.transitions.size(); ++index) owners_.push_back(index);
  for (std::uint32_t index = 0; index < net_.transitions.size(); ++index) {
    if (net_.transitions[index].timed) owners_.push_back(index);
  }
}

void OnePatchDirect::start() {
  window_.reset();
  draws_.reset(state_.random.fork());
  restart();
}

void OnePatchDirect::restart() {
  draws_.discard();
  last_step_ = state_.time;
  window_.open();
}

void OnePatchDirect::renew_streams() {
  draws_.reset(state_.random.fork());
  last_step_ = state_.time;
}

Outcome OnePatchDirect::advance(double until, Budget& budget) {
  while (state_.alarms.empty()) {
    if (budget <= 0) return Outcome::Busy;
    if (budget > 1 && (state_.event_limit == 0 || state_.event_limit == unchecked_log)) {
      const auto most = static_cast<std::size_t>(budget);
      const std::size_t taken =
          plain_steps_.run(draws_, most, std::min(until, window_.end()), last_step_);
      budget -= static_cast<Budget>(taken);
      if (taken > 0) {
        state_.time = last_step_;
        state_.check_alarm(0);
      }
      if (taken == most || !state_.alarms.empty()) continue;
      if (plain_steps_.late_step() > until && until <= window_.end()) {
        next_step_ = plain_steps_.late_step();
        state_.time = until;
        return Outcome::Reached;
      }
    }
    if (!careful_step(until)) {
      state_.time = until;
      return Outcome::Reached;
    }
    --budget;
  }
  return Outcome::Alarm;
}

double OnePatchDirect::sum_rates() {
  const std::vector<Term>& terms = plain_steps_.terms();
  for (bool retried = false;; retried = true) {
    double total = 0;
    bool valid = true;
    for (std::size_t index = 0; index < terms.size(); ++index) {
      const double rate = state_.value(terms[index], owners_[index], 0);
      valid = valid && rate >= 0;
      running_[index] = total += rate;
    }
    if (valid && total <= math::largest) return total;
    if (retried || !net_.timed) fail_on_rates();
    window_.open();  // the rates may be sound, and only their bounds at fault
  }
}

void OnePatchDirect::fail_on_rates() {
  std::uint32_t fastest = 0;
  double highest = 0;
  for (std::uint32_t index = 0; index < net_.transitions.size(); ++index) {
    const double rate = state_.true_rate(index, 0, state_.time);
    if (rate > highest) fastest = index;
    highest = std::max(highest, rate);
  }
  state_.fail_coarse_clock(fastest, 0, highest);
}

bool OnePatchDirect::careful_step(double until) {
  const double total = sum_rates();
  draws_.need_one();
  const double next = total > 0 ? last_step_ + *draws_.waits() / total : math::infinity;
  if (next == last_step_ && State::too_fast(total, next)) {
    if (!window_.renewable()) fail_on_rates();
    restart();
    return true;
  }
  if (next > std::min(until, window_.end())) {
    next_step_ = next;
    if (until <= window_.end()) return false;
    state_.time = window_.end();
    restart();
    return true;
  }
  const double target = *draws_.choices() * total;
  draws_.consume(1);
  state_.time = last_step_ = next;
  const std::size_t count = net_.transitions.size();
  std::size_t chosen = 0;
  for (std::size_t index = 0; index < count; ++index) chosen += running_[index] <= target ? 1 : 0;
  if (chosen < count) {
    fire(chosen);
  } else {
    resolve_doubt(target - running_[count - 1]);
  }
  return true;
}

/// Thinning (Lewis and Shedler 1979). Candidates come at the rate lower + gap. Those under `lower`
/// fire, and one in a gap, where `excess` is uniform, fires with the chance (rate - lower) / gap.
/// So firings come at the true rate, provided that it lies between the bounds.
void OnePatchDirect::resolve_doubt(double excess) {
  for (std::uint32_t index = 0; index < net_.transitions.size(); ++index) {
    const Transition& transition = net_.transitions[index];
    if (!transition.timed) continue;
    const double gap = state_.value(transition.gap, index, 0);
    if (excess < gap) {
      const double rate = state_.true_rate(index, 0, state_.time);
      if (excess < rate - transition.lower.value(state_.patch(0))) fire(index);
      break;
    }
    excess -= gap;
  }
  if (window_.doubt()) window_.open();
}

void OnePatchDirect::fire(std::size_t index) {
  state_.fire(static_cast<std::uint32_t>(index), 0, 0);
  state_.refresh(0);
}

void OnePatchDirect::save(Writer& writer) const {
  writer.generator(draws_.position());
  writer.number(last_step_);
  window_.save(writer);
}

void OnePatchDirect::load(Reader& reader) {
  draws_.reset(reader.generator());
  last_step_ = reader.between(-math::largest, state_.time);
  window_.load(reader);
}

}  // namespace epijump
