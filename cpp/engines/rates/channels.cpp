#include "engines/rates/channels.hpp"

namespace epijump {

Channels::Channels(State& state) : state_(state), net_(state.net), window_(state) {
  for (const Infection& infection : net_.infections) {
    if (net_.mixing.layered) {
      layered_samplers_.emplace_back(state, infection);
    } else {
      samplers_.emplace_back(state, infection);
    }
  }
}

void Channels::start() {
  window_.reset();
  window_.open();
  for_each_sampler([](auto& sampler) {
    sampler.rebuild();
    sampler.survey();
  });
  stale_ = false;
}

void Channels::renew() {
  window_.open();
  for_each_sampler([&](auto& sampler) {
    if (sampler.worn_out() || references_too_high_) sampler.rebuild();
    sampler.survey();
  });
  references_too_high_ = false;
  stale_ = false;
}

bool Channels::renew_patches(std::span<const std::uint32_t> patches) {
  if (4 * patches.size() > net_.patches) return false;  // fresh bounds cost little more
  for (const std::uint32_t patch : patches) {
    bool covered = window_.rebound(patch);
    for_each_sampler([&](auto& sampler) { covered = covered && sampler.covers_new_values(patch); });
    if (!covered) return false;
  }
  return true;
}

double Channels::reject_bound(std::uint32_t index, std::size_t patch) {
  const Transition& transition = net_.transitions[index];
  if (transition.kind != Kind::Infection && state_.lacks_inputs(index, patch)) return 0;
  if (transition.kind != Kind::Infection || !stale_) {
    if (!transition.timed)
      state_.fail_rate(index, patch, transition.upper.value(state_.patch(patch)));
    state_.true_rate(index, patch, state_.time);
  }
  stale_ = true;  // a shorter window, or a survey, mends the bound or says why not
  return 0;
}

Firing Channels::thin(std::uint32_t index, std::uint32_t patch) {
  const Transition& transition = net_.transitions[index];
  if (transition.kind == Kind::Infection) {
    const auto infect = [&](auto& sampler) -> Firing {
      const std::uint32_t victim = sampler.victim(patch);
      stale_ = stale_ || sampler.worn_out();
      return {victim, victim};
    };
    return samplers_.empty() ? infect(layered_samplers_[transition.link])
                             : infect(samplers_[transition.link]);
  }
  if (transition.kind == Kind::Move) {
    const auto& [rates, running] = net_.moves[transition.link];
    const double total = running.total(rates.entries(patch));
    return {patch, rates.column[rates.draw(patch, running, total, state_.random.uniform())]};
  }
  if (transition.timed) {
    const double* slots = state_.patch(patch);
    const double threshold = state_.random.uniform() * transition.upper.value(slots);
    if (!(threshold < transition.lower.value(slots))) {
      stale_ = window_.doubt() || stale_;
      if (threshold >= state_.true_rate(index, patch, state_.time)) return {nowhere, nowhere};
    }
  }
  return {patch, patch};
}

void Channels::save(Writer& writer) const {
  window_.save(writer);
  for (const InfectionSampler& sampler : samplers_) sampler.save(writer);
  for (const LayeredSampler& sampler : layered_samplers_) sampler.save(writer);
}

void Channels::load(Reader& reader) {
  window_.load(reader);
  for_each_sampler([&](auto& sampler) { sampler.load(reader); });
  stale_ = false;
}

}  // namespace epijump
