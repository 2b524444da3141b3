#pragma once

#include <vector>

#include "containers/tournament.hpp"
#include "engines/clocks/delay_clocks.hpp"
#include "engines/rates/channels.hpp"
#include "state/engine.hpp"

namespace epijump {

/// The generalized stochastic Petri net engine: every channel has a clock, and the first to run out
/// fires.
///
/// A rate's clock is rescaled when the rate changes (Gibson and Bruck 2000). A delay's clock is the
/// first of its individuals' clocks, held back while its guard is false. Within an instant
/// every clock that has run out fires, then immediate transitions until none is enabled, and so on
/// in turn. Only then is a When looked at.
class NextReaction final : public Engine {
 public:
  NextReaction(State& state, const std::vector<InitialAges>& ages, double clock_limit,
               Restarts restarts);

  void start() override;
  void restart() override;
  void renew_streams() override;
  void restart_patches(std::span<const std::uint32_t> patches) override;
  void before_assignment(std::size_t patch, Slot count, double value) override {
    delays_.before_assignment(patch, count, value);
  }
  void before_carrying(std::size_t origin, std::size_t destination, Slot count,
                       double number) override {
    delays_.before_carrying(origin, destination, count, number);
  }
  [[nodiscard]] bool has_instants() const override {
    return !delays_.empty() || !immediates_.empty();
  }
  [[nodiscard]] double next_instant() const override {
    return delays_.empty() ? math::infinity : queue_.first_due();
  }
  Outcome advance(double until, Budget& budget) override;
  void save(Writer& writer) const override;
  void load(Reader& reader) override;
  void take_over(Reader& reader) override;
  void take_over_blocks(const Splice& splice) override;

 private:
  [[nodiscard]] std::uint32_t channel(std::uint32_t index, std::size_t patch) const {
    return static_cast<std::uint32_t>(patch * net_.transitions.size() + index);
  }

  void start_channels();
  /// Sets a channel's clock for the present state, and leaves the queue to be replayed.
  void set_clock(std::uint32_t index, std::size_t patch);
  void update_clock(std::uint32_t index, std::size_t patch);
  void update_clocks();
  double held_rate(std::uint32_t index, std::size_t patch);
  double fresh_due(std::uint32_t index, std::size_t patch, double rate);
  double seasonal_due(std::uint32_t index, std::size_t patch, double rate);
  void step();
  void fire(std::uint32_t index, Firing firing);
  void update(std::uint32_t index, std::uint32_t patch);
  double immediate_weight(std::uint32_t patch);
  void choose_unsettled();
  [[nodiscard]] std::uint32_t longest_overdue(std::uint32_t index, std::uint32_t patch) const;
  void fire_immediate();
  void note_instant_firing(std::uint32_t index, std::size_t patch);
  void unsettle_all();
  void renew_if_stale();

  Restarts restarts_;
  Channels channels_;
  DelayClocks delays_;
  SeasonSolver seasons_;
  Tournament queue_;
  std::vector<double> rates_;  // by channel: the rate for which its clock was set
  std::vector<std::uint32_t> immediates_;
  std::vector<std::uint32_t> piecewise_;
  std::vector<std::uint32_t> unsettled_;  // patches in which an immediate may be enabled
  bool settling_ = false;                 // it is the immediates' turn
  double instant_ = 0;
  double firings_at_instant_ = 0;
  double firing_limit_ = 0;
};

}  // namespace epijump
