#include "engines/exact/tree_direct.hpp"

namespace epijump {

TreeDirect::TreeDirect(State& state)
    : Engine(state),
      channels_(state),
      transitions_(net_.transitions.size()),
      running_(net_.large() ? 0 : net_.channels()),
      tree_(net_.large() ? net_.channels() : net_.patches) {}

void TreeDirect::start() {
  draws_.reset(state_.random.fork());
  last_step_ = state_.time;
  channels_.start();
  fill_tree();
}

void TreeDirect::restart() {
  draws_.discard();
  last_step_ = state_.time;
  renew();
}

void TreeDirect::renew() {
  channels_.renew();
  fill_tree();
}

double TreeDirect::sum_patch(std::size_t patch) {
  double* running = running_.data() + patch * transitions_;
  double total = 0;
  for (std::uint32_t index = 0; index < transitions_; ++index) {
    running[index] = total += channels_.bound(index, patch);
  }
  return total;
}

void TreeDirect::fill_tree() {
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    if (!net_.large()) {
      tree_.stage(patch, sum_patch(patch));
      continue;
    }
    for (std::uint32_t index = 0; index < transitions_; ++index) {
      tree_.stage(patch * transitions_ + index, channels_.bound(index, patch));
    }
  }
  tree_.sum_all();
}

void TreeDirect::update(std::uint32_t index, std::uint32_t patch) {
  channels_.refresh(
      index, patch, [&] { tree_.set(patch, sum_patch(patch)); },
      [&](std::uint32_t other) {
        tree_.set(patch * transitions_ + other, channels_.bound(other, patch));
      });
}

void TreeDirect::step(double target) {
  const std::size_t leaf = tree_.find(target);
  std::uint32_t patch = 0;
  std::uint32_t index = 0;
  // A target that rounding has pushed out of its leaf is a candidate that comes to nothing.
  if (net_.large()) {
    patch = static_cast<std::uint32_t>(leaf / transitions_);
    index = static_cast<std::uint32_t>(leaf % transitions_);
    if (patch >= net_.patches || !(target < channels_.bound(index, patch))) return;
  } else {
    patch = static_cast<std::uint32_t>(leaf);
    if (patch >= net_.patches) return;
    const double* running = &running_[patch * transitions_];
    for (std::size_t each = 0; each < transitions_; ++each)
      index += running[each] <= target ? 1 : 0;
    if (index == transitions_) return;
  }
  const std::optional<Firing> firing = channels_.resolve(index, patch);
  if (!firing) return;
  state_.fire(index, firing->patch, firing->destination);
  update(index, firing->patch);
  if (firing->destination != firing->patch) update(index, firing->destination);
}

Outcome TreeDirect::advance(double until, Budget& budget) {
  const auto renewal_cost = static_cast<Budget>(net_.patches + net_.mixing.value.size() / 64);
  while (state_.alarms.empty()) {
    if (budget <= 0) return Outcome::Busy;
    const double total = tree_.total();
    if (State::too_fast(total, last_step_)) fail_too_fast();
    draws_.need_many();
    const double next = total > 0 ? last_step_ + *draws_.waits() / total : math::infinity;
    if (next > std::min(until, channels_.window_end())) {
      state_.time = std::min(until, channels_.window_end());
      if (state_.time == until) return Outcome::Reached;
      restart();
      budget -= renewal_cost;
      continue;
    }
    const double target = *draws_.choices() * total;
    draws_.consume(1);
    state_.time = last_step_ = next;
    step(target);
    --budget;
    if (channels_.stale()) {
      renew();
      budget -= renewal_cost;
    }
  }
  return Outcome::Alarm;
}

void TreeDirect::fail_too_fast() {
  std::size_t fastest = 0;
  const auto rate = [&](std::size_t channel) {
    return channels_.bound(static_cast<std::uint32_t>(channel % transitions_),
                           channel / transitions_);
  };
  for (std::size_t channel = 0; channel < net_.channels(); ++channel) {
    if (rate(channel) > rate(fastest)) fastest = channel;
  }
  state_.fail_coarse_clock(static_cast<std::uint32_t>(fastest % transitions_),
                           fastest / transitions_, rate(fastest));
}

void TreeDirect::save(Writer& writer) const {
  writer.generator(draws_.position());
  writer.number(last_step_);
  channels_.save(writer);
}

void TreeDirect::load(Reader& reader) {
  draws_.reset(reader.generator());
  last_step_ = reader.between(-math::largest, state_.time);
  channels_.load(reader);
  fill_tree();
}

}  // namespace epijump
