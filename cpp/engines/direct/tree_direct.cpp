#include "engines/direct/tree_direct.hpp"

#include "frozen/constants.hpp"

namespace epijump {

namespace {

bool caps_well(double cap, double rate) { return rate <= cap && cap <= frozen::loosest_cap * rate; }

}  // namespace

TreeDirect::TreeDirect(State& state, Restarts restarts)
    : Engine(state),
      restarts_(restarts),
      channels_(state),
      transitions_(net_.transitions.size()),
      large_(net_.large()),
      leaves_(large_ ? net_.channels() : net_.patches),
      running_(large_ ? 0 : net_.channels()),
      tree_(leaves_) {
  for (const Transition& transition : net_.transitions) terms_.push_back(transition.upper);
}

void TreeDirect::start() {
  draws_.reset(state_.random.fork());
  last_step_ = state_.time;
  channels_.start();
  for (std::size_t leaf = 0; leaf < leaves_; ++leaf) tree_.stage(leaf, 0);
  fit_caps();
}

void TreeDirect::restart() {
  draws_.discard();
  last_step_ = state_.time;
  renew();
}

void TreeDirect::restart_patches(std::span<const std::uint32_t> patches) {
  if (restarts_ == Restarts::Everywhere || !channels_.renew_patches(patches)) {
    restart();
    return;
  }
  draws_.discard();
  next_found_ = batch;
  last_step_ = state_.time;
  const std::size_t leaves = large_ ? transitions_ : 1;
  for (const std::uint32_t patch : patches) {
    for (std::size_t leaf = patch * leaves; leaf < (patch + 1) * leaves; ++leaf)
      fit_cap(leaf, leaf_rate(leaf));
  }
  if (channels_.stale()) renew();
}

void TreeDirect::renew_streams() {
  draws_.reset(state_.random.fork());
  next_found_ = batch;
  last_step_ = state_.time;
}

void TreeDirect::renew() {
  channels_.renew();
  fit_caps();
}

double TreeDirect::sum_patch(std::size_t patch) {
  const double* slots = state_.patch(patch);
  double* running = running_.data() + patch * transitions_;
  double total = 0;
  double least = 0;
  for (const Term& term : terms_) {
    const double rate = term.value(slots);
    least = std::min(least, rate);
    *running++ = total += rate;
  }
  if (least == 0 && total <= math::largest) return total;
  total = 0;
  for (std::uint32_t index = 0; index < transitions_; ++index) {
    running_[patch * transitions_ + index] = total += channels_.bound(index, patch);
  }
  return total;
}

double TreeDirect::leaf_rate(std::size_t leaf) {
  return large_
             ? channels_.bound(static_cast<std::uint32_t>(leaf % transitions_), leaf / transitions_)
             : sum_patch(leaf);
}

void TreeDirect::fit_caps() {
  for (std::size_t leaf = 0; leaf < leaves_; ++leaf) {
    const double rate = leaf_rate(leaf);
    if (!caps_well(tree_.weight(leaf), rate)) tree_.stage(leaf, frozen::cap_headroom * rate);
  }
  tree_.sum_all();
  next_found_ = batch;
}

void TreeDirect::fit_cap(std::size_t leaf, double rate) {
  if (caps_well(tree_.weight(leaf), rate)) return;
  tree_.set(leaf, frozen::cap_headroom * rate);
  calm_steps_ = std::max(calm_steps_ - 6, -60);
  next_found_ = batch;
}

void TreeDirect::update(std::uint32_t index, std::uint32_t patch) {
  channels_.refresh(
      index, patch, [&] { fit_cap(patch, sum_patch(patch)); },
      [&](std::uint32_t other) {
        fit_cap(patch * transitions_ + other, channels_.bound(other, patch));
      });
}

void TreeDirect::find_leaves() {
  draws_.need(batch);
  if (calm_steps_ < 0) {  // caps are changing so often that a batch would be wasted
    std::array offset{*draws_.choices() * tree_.total()};
    std::array<std::size_t, 1> leaf{};
    tree_.find(offset, leaf);
    next_found_ = batch - 1;
    found_[next_found_] = leaf[0];
    offsets_[next_found_] = offset[0];
    return;
  }
  for (std::size_t draw = 0; draw < batch; ++draw)
    offsets_[draw] = draws_.choices()[draw] * tree_.total();
  tree_.find(offsets_, found_);
  next_found_ = 0;
}

/// Starts loading a patch that the next step will need.
void TreeDirect::fetch(std::size_t leaf) {
  const std::size_t patch = std::min(leaf, leaves_ - 1);
  __builtin_prefetch(running_.data() + patch * transitions_);
  __builtin_prefetch(state_.firings.data() + patch * transitions_);
#pragma GCC unroll 5
  for (std::size_t slot = 0; slot < 40; slot += 8) __builtin_prefetch(state_.patch(patch) + slot);
}

void TreeDirect::step(std::size_t leaf, double target) {
  if (leaf >= leaves_) return;  // by rounding
  auto patch = static_cast<std::uint32_t>(leaf);
  std::uint32_t index = 0;
  if (large_) {
    patch = static_cast<std::uint32_t>(leaf / transitions_);
    index = static_cast<std::uint32_t>(leaf % transitions_);
    if (!(target < channels_.bound(index, patch))) return;
  } else {
    const double* running = running_.data() + patch * transitions_;
    if (!(target < running[transitions_ - 1])) return;
    for (std::size_t other = 0; other < transitions_; ++other)
      index += running[other] <= target ? 1 : 0;
  }
  const Firing firing = channels_.resolve(index, patch);
  if (!firing) return;
  state_.fire(index, firing.patch, firing.destination);
  update(index, firing.patch);
  if (firing.destination != firing.patch) update(index, firing.destination);
}

Outcome TreeDirect::advance(double until, Budget& budget) {
  const auto renewal_cost = static_cast<Budget>(net_.patches + net_.mixing.entries / 64);
  while (state_.alarms.empty()) {
    if (budget <= 0) return Outcome::Busy;
    const double total = tree_.total();
    if (State::too_fast(total, last_step_)) {
      if (!channels_.ask_renewal()) fail_too_fast();
      restart();
      continue;
    }
    if (next_found_ == batch) find_leaves();
    const double next = total > 0 ? last_step_ + *draws_.waits() / total : math::infinity;
    if (next > std::min(until, channels_.window_end())) {
      state_.time = std::min(until, channels_.window_end());
      if (state_.time == until) return Outcome::Reached;
      restart();
      budget -= renewal_cost;
      continue;
    }
    draws_.consume(1);
    state_.time = last_step_ = next;
    calm_steps_ = std::min(calm_steps_ + 1, 60);
    const std::size_t found = next_found_++;
    if (!large_) fetch(found_[next_found_ % batch]);
    step(found_[found], offsets_[found]);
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
  for (std::size_t leaf = 0; leaf < leaves_; ++leaf) writer.number(tree_.weight(leaf));
}

void TreeDirect::load(Reader& reader) {
  draws_.reset(reader.generator());
  last_step_ = reader.between(-math::largest, state_.time);
  channels_.load(reader);
  for (std::size_t leaf = 0; leaf < leaves_; ++leaf) tree_.stage(leaf, reader.at_least(0));
  fit_caps();
}

}  // namespace epijump
