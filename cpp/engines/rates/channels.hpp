#pragma once

#include <span>
#include <vector>

#include "engines/infection/infection_sampler.hpp"
#include "engines/infection/layered_sampler.hpp"
#include "engines/rates/window.hpp"

namespace epijump {

/// Where a candidate fires. It fits one register: an optional one stalls on its way through memory.
struct Firing {
  std::uint32_t patch;
  std::uint32_t destination;

  explicit operator bool() const { return patch != nowhere; }
};

/// What an engine draws afresh after a change in a few patches. The law is the same either way, but
/// the numbers for a seed are not.
enum class Restarts : std::uint8_t { Everywhere, Locally };

/// A channel is one transition in one patch. This class gives each a rate that bounds the true one,
/// and turns a candidate of the channel into a firing or into nothing. Which channel's candidate
/// comes next is for the engine to decide.
class Channels {
 public:
  explicit Channels(State& state);

  void start();
  /// Makes every bound valid from the state's time on.
  void renew();
  /// The same for some patches, after a change from outside. False if it takes renew() after all.
  bool renew_patches(std::span<const std::uint32_t> patches);
  /// Whether renew() must be called before the next candidate.
  [[nodiscard]] bool stale() const { return stale_; }
  [[nodiscard]] double window_end() const { return window_.end(); }

  /// For a bound too fast for the clock: true if renew() may mend that, and is now due.
  bool ask_renewal() {
    if (window_.renewable() || stale_) return stale_ = true;
    return stale_ = references_too_high_ = !net_.infections.empty() && window_.shorten();
  }

  double bound(std::uint32_t index, std::size_t patch) {
    const double rate = net_.transitions[index].upper.value(state_.patch(patch));
    return math::is_rate(rate) ? rate : reject_bound(index, patch);
  }

  Firing resolve(std::uint32_t index, std::uint32_t patch) {
    const Transition& transition = net_.transitions[index];
    if (transition.kind != Kind::Infection && transition.kind != Kind::Move && !transition.timed)
      return {patch, patch};
    return thin(index, patch);
  }

  /// Refreshes a patch that `index` has fired in. Calls `all()`, or else `one(transition)` for each
  /// bound that may have changed.
  template <class All, class One>
  [[gnu::always_inline]] void refresh(std::uint32_t index, std::size_t patch, All all, One one) {
    if (!net_.large()) {
      state_.refresh(patch);
      notice(patch);
      all();
      return;
    }
    for_each_dependents(index, [&](const Dependents& dependents) {
      execute(dependents.program, state_.patch(patch));
    });
    state_.check_alarm(patch);
    notice(patch);
    for_each_dependents(index, [&](const Dependents& dependents) {
      for (const std::uint32_t transition : dependents.transitions) one(transition);
    });
  }

  void save(Writer& writer) const;
  void load(Reader& reader);

 private:
  template <class Visit>
  void for_each_dependents(std::uint32_t index, Visit visit) const {
    const Transition& transition = net_.transitions[index];
    for (const Change& change : transition.changes) visit(net_.dependents[change.slot]);
    if (transition.growth != 0) visit(net_.dependents[net_.total()]);
  }

  template <class Visit>
  [[gnu::always_inline]] void for_each_sampler(Visit visit) {
    for (InfectionSampler& sampler : samplers_) visit(sampler);
    for (LayeredSampler& sampler : layered_samplers_) visit(sampler);
  }

  void notice(std::size_t patch) {
    for_each_sampler([&](auto& sampler) { stale_ = !sampler.covers(patch) || stale_; });
  }

  double reject_bound(std::uint32_t index, std::size_t patch);
  Firing thin(std::uint32_t index, std::uint32_t patch);

  State& state_;
  const Net& net_;
  Window window_;
  std::vector<InfectionSampler> samplers_;  // a net has these or the next, one for each infection
  std::vector<LayeredSampler> layered_samplers_;
  bool stale_ = false;
  bool references_too_high_ = false;  // they were taken over a window that has been cut short
};

}  // namespace epijump
