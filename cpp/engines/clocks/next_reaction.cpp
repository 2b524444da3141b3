#include "engines/clocks/next_reaction.hpp"

#include <utility>

#include "engines/clocks/delay_checks.hpp"

namespace epijump {
namespace {

constexpr double unset = -1;  // equals no rate, so the clock is drawn afresh
constexpr double instant_firings_allowed = 1e6;

}  // namespace

NextReaction::NextReaction(State& state, const std::vector<InitialAges>& ages, double clock_limit,
                           Restarts restarts)
    : Engine(state),
      restarts_(restarts),
      channels_(state),
      delays_(state, ages, clock_limit),
      queue_(net_.channels()),
      rates_(net_.channels()) {
  for (std::uint32_t index = 0; index < net_.transitions.size(); ++index) {
    if (net_.transitions[index].kind == Kind::Immediate) immediates_.push_back(index);
    if (net_.transitions[index].kind == Kind::Piecewise) piecewise_.push_back(index);
  }
}

void NextReaction::start() {
  delays_.start();
  start_channels();
}

void NextReaction::take_over(Reader& reader) {
  delays_.load(reader);
  delays_.reconcile();
  start_channels();
}

void NextReaction::take_over_blocks(const Splice& splice) {
  delays_.load(splice);
  delays_.reconcile();
  start_channels();
}

void NextReaction::start_channels() {
  queue_.clear();
  std::ranges::fill(rates_, unset);
  instant_ = math::not_a_number;
  settling_ = false;
  channels_.start();
  update_clocks();
  renew_if_stale();
  unsettle_all();
}

void NextReaction::restart() {
  std::ranges::fill(rates_, unset);
  channels_.renew();
  delays_.reconcile();
  update_clocks();
  renew_if_stale();
  unsettle_all();
  settling_ = (settling_ || !state_.agenda.clocks_first) && !unsettled_.empty();
}

void NextReaction::restart_patches(std::span<const std::uint32_t> patches) {
  if (restarts_ == Restarts::Everywhere || !channels_.renew_patches(patches)) {
    restart();
    return;
  }
  for (const std::uint32_t patch : patches) {
    delays_.reconcile(patch);
    for (std::uint32_t index = 0; index < net_.transitions.size(); ++index) {
      rates_[channel(index, patch)] = unset;
      update_clock(index, patch);
    }
    if (!immediates_.empty()) unsettled_.push_back(patch);
  }
  renew_if_stale();
  settling_ = (settling_ || !state_.agenda.clocks_first) && !unsettled_.empty();
}

void NextReaction::renew_streams() {
  delays_.redraw_all();
  const std::vector<double> held = piecewise_.empty() ? std::vector<double>() : rates_;
  std::ranges::fill(rates_, unset);
  update_clocks();
  for (const std::uint32_t index : piecewise_) {  // such a rate changes only at an event
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      const std::uint32_t id = channel(index, patch);
      rates_[id] = held[id];
      queue_.stage(id, held[id] > 0 ? fresh_due(index, patch, held[id]) : math::infinity);
      queue_.replay(id, id);
    }
  }
}

void NextReaction::renew_if_stale() {
  while (channels_.stale()) {
    state_.pulse();
    channels_.renew();
    update_clocks();
  }
}

void NextReaction::unsettle_all() {
  unsettled_.clear();
  if (immediates_.empty()) return;
  for (auto patch = static_cast<std::uint32_t>(net_.patches); patch-- > 0;)
    unsettled_.push_back(patch);
}

double NextReaction::seasonal_due(std::uint32_t index, std::size_t patch, double rate) {
  const double* slots = state_.patch(patch);
  const std::vector<Slot>& arguments = net_.transitions[index].delay.arguments;
  const Season season{rate, slots[arguments[1]], slots[arguments[2]], slots[arguments[3]]};
  if (!season.valid()) {
    state_.fail(state_.named(index) + " has seasonal amplitude " + text(season.amplitude) +
                    " and period " + text(season.period),
                patch, "The amplitude must be between -1 and 1, and the period positive.");
  }
  return state_.time + seasons_.wait(season, state_.time, state_.random.exponential());
}

double NextReaction::fresh_due(std::uint32_t index, std::size_t patch, double rate) {
  if (rate == 0) return math::infinity;
  if (State::too_fast(rate, state_.time)) {
    if (!channels_.ask_renewal()) state_.fail_coarse_clock(index, patch, rate);
    rates_[channel(index, patch)] = unset;
    return math::infinity;
  }
  if (net_.transitions[index].kind == Kind::Seasonal) return seasonal_due(index, patch, rate);
  return state_.time + state_.random.exponential() / rate;
}

double NextReaction::held_rate(std::uint32_t index, std::size_t patch) {
  double* slots = state_.patch(patch);
  slots[net_.time()] = state_.time;
  execute(net_.instant_program, slots);
  const double rate = state_.forgiven(slots[net_.transitions[index].exact], index, patch);
  if (!math::is_rate(rate)) state_.fail_rate(index, patch, rate);
  return rate;
}

[[gnu::always_inline]] inline void NextReaction::set_clock(std::uint32_t index, std::size_t patch) {
  const Transition& transition = net_.transitions[index];
  const std::uint32_t id = channel(index, patch);
  const double now = state_.time;
  if (transition.kind == Kind::Delay) {
    const bool open = state_.patch(patch)[transition.guard] != 0;
    queue_.stage(id, open ? std::max(delays_.first_due(index, patch), now) : math::infinity);
    return;
  }
  if (transition.kind == Kind::Immediate) return;
  const double rate =
      transition.kind == Kind::Piecewise ? held_rate(index, patch) : channels_.bound(index, patch);
  const double before = std::exchange(rates_[id], rate);
  if (rate == before) return;
  const double left = (queue_.due(id) - now) * before;
  const bool rescales =
      before > 0 && rate > 0 && left <= math::largest && transition.kind != Kind::Seasonal;
  queue_.stage(id, rescales ? now + left / rate : fresh_due(index, patch, rate));
}

void NextReaction::update_clock(std::uint32_t index, std::size_t patch) {
  set_clock(index, patch);
  queue_.replay(channel(index, patch), channel(index, patch));
}

void NextReaction::update_clocks() {
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    for (std::uint32_t index = 0; index < net_.transitions.size(); ++index) set_clock(index, patch);
  }
  queue_.replay_all();
}

[[gnu::always_inline]] inline void NextReaction::update(std::uint32_t index, std::uint32_t patch) {
  const auto count = static_cast<std::uint32_t>(net_.transitions.size());
  channels_.refresh(
      index, patch,
      [&] {
        for (std::uint32_t other = 0; other < count; ++other) set_clock(other, patch);
        queue_.replay(channel(0, patch), channel(count - 1, patch));
      },
      [&](std::uint32_t other) { update_clock(other, patch); });
  if (net_.large()) {
    for (const std::uint32_t other : piecewise_) update_clock(other, patch);
    // An individual who leaves and comes back changes the clocks but not the count.
    const Transition& transition = net_.transitions[index];
    if (transition.kind == Kind::Delay) {
      for (const std::uint32_t other : net_.dependents[transition.inputs[0].slot].transitions)
        update_clock(other, patch);
    }
  }
  if (!immediates_.empty() && (unsettled_.empty() || unsettled_.back() != patch))
    unsettled_.push_back(patch);
}

void NextReaction::note_instant_firing(std::uint32_t index, std::size_t patch) {
  if (firings_at_instant_ == 0) firing_limit_ = instant_firings_allowed;
  if (++firings_at_instant_ == instant_firings_allowed) {
    // A whole population may rightly pass through a few transitions at once.
    const auto passes = static_cast<double>(std::min<std::size_t>(net_.transitions.size(), 20));
    for (std::size_t other = 0; other < net_.patches; ++other) {
      firing_limit_ += passes * state_.patch(other)[net_.total()];
    }
  }
  if (firings_at_instant_ > firing_limit_) fail_endless_loop(state_, index, patch, firing_limit_);
}

void NextReaction::fire(std::uint32_t index, Firing firing) {
  const auto [patch, destination] = firing;
  if (state_.time == instant_) {
    note_instant_firing(index, patch);
  } else {
    instant_ = state_.time;
    firings_at_instant_ = 0;
  }
  state_.fire(index, patch, destination);
  delays_.follow(index, patch, destination);
  for (std::uint32_t changed = patch;; changed = destination) {
    update(index, changed);
    if (changed == destination) return;
  }
}

double NextReaction::immediate_weight(std::uint32_t patch) {
  double total = 0;
  for (const std::uint32_t index : immediates_) total += channels_.bound(index, patch);
  return total;
}

/// Through a total, one patch's firing can disable another's, so the patches compete by weight.
void NextReaction::choose_unsettled() {
  std::ranges::sort(unsettled_);
  unsettled_.erase(std::ranges::unique(unsettled_).begin(), unsettled_.end());
  double total = 0;
  for (const std::uint32_t patch : unsettled_) total += immediate_weight(patch);
  if (total == 0) {
    unsettled_.resize(1);
    return;
  }
  std::erase_if(unsettled_, [&](std::uint32_t patch) { return immediate_weight(patch) == 0; });
  double target = state_.random.uniform() * total;
  for (std::uint32_t& patch : unsettled_) {
    target -= immediate_weight(patch);
    if (target >= 0) continue;
    std::swap(patch, unsettled_.back());
    return;
  }
}

/// Through a total, one patch's firing can also close another's guard. So of all who wait for the
/// guard, the one who has waited longest goes first.
std::uint32_t NextReaction::longest_overdue(std::uint32_t index, std::uint32_t patch) const {
  if (!(delays_.first_due(index, patch) < state_.time)) return patch;
  for (std::uint32_t other = 0; other < net_.patches; ++other) {
    if (queue_.due(channel(index, other)) <= state_.time &&
        delays_.first_due(index, other) < delays_.first_due(index, patch))
      patch = other;
  }
  return patch;
}

void NextReaction::fire_immediate() {
  if (net_.watches_totals) choose_unsettled();
  const std::uint32_t patch = unsettled_.back();
  const double total = immediate_weight(patch);
  if (total == 0) {
    unsettled_.pop_back();
    settling_ = !unsettled_.empty();
    return;
  }
  settling_ = true;
  double target = state_.random.uniform() * total;
  for (const std::uint32_t index : immediates_) {
    target -= channels_.bound(index, patch);
    if (target >= 0) continue;
    fire(index, {patch, patch});
    return;
  }
}

void NextReaction::step() {
  std::uint32_t id = queue_.first_id();
  const auto count = static_cast<std::uint32_t>(net_.transitions.size());
  std::uint32_t patch = net_.patches == 1 ? 0 : id / count;
  const std::uint32_t index = id - patch * count;
  state_.time = queue_.first_due();
  if (net_.watches_totals && net_.transitions[index].kind == Kind::Delay) {
    patch = longest_overdue(index, patch);
    id = channel(index, patch);
  }
  rates_[id] = unset;
  if (const Firing firing = channels_.resolve(index, patch)) fire(index, firing);
  if (rates_[id] == unset && net_.transitions[index].kind != Kind::Delay)
    update_clock(index, patch);
}

Outcome NextReaction::advance(double until, Budget& budget) {
  const double next_change = state_.agenda.next_change;
  while (!state_.totals_moved) {
    const double due = queue_.first_due();
    const bool clocks_turn = due <= state_.time && !settling_;
    if (!clocks_turn && state_.time >= next_change) return Outcome::Reached;
    if (!clocks_turn && unsettled_.empty() && !state_.alarms.empty()) return Outcome::Alarm;
    if (budget <= 0) return Outcome::Busy;
    bool expired = false;
    if (!clocks_turn && !unsettled_.empty()) {
      fire_immediate();
    } else if (due <= std::min(until, channels_.window_end())) {
      step();
    } else {
      state_.time = std::min(until, channels_.window_end());
      if (state_.time == until) return Outcome::Reached;
      expired = true;
    }
    --budget;
    if (expired || channels_.stale()) {
      channels_.renew();
      update_clocks();
      renew_if_stale();
      budget -= static_cast<Budget>(net_.channels());
    }
  }
  return Outcome::Alarm;
}

void NextReaction::save(Writer& writer) const {
  delays_.save(writer);
  channels_.save(writer);
  for (std::uint32_t id = 0; id < rates_.size(); ++id)
    writer.numbers(std::array{rates_[id], queue_.due(id)});
}

void NextReaction::load(Reader& reader) {
  delays_.load(reader);
  channels_.load(reader);
  queue_.clear();
  unsettled_.clear();
  settling_ = false;
  instant_ = math::not_a_number;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    for (std::uint32_t index = 0; index < net_.transitions.size(); ++index) {
      const Kind kind = net_.transitions[index].kind;
      const std::uint32_t id = channel(index, patch);
      rates_[id] = reader.at_least(unset);
      const double due = reader.between(state_.time, math::infinity);
      queue_.stage(id, due);
      if (kind == Kind::Delay) {
        set_clock(index, patch);
      } else if (due < math::infinity) {
        Reader::require(kind != Kind::Immediate && channels_.bound(index, patch) > 0,
                        "a transition that cannot fire has a clock");
      }
    }
  }
  queue_.replay_all();
}

}  // namespace epijump
