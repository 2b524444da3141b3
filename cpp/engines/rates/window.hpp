#pragma once

#include <utility>

#include "frozen/constants.hpp"
#include "state/archive.hpp"
#include "state/state.hpp"

namespace epijump {

/// The stretch of time over which timed rates are bounded for thinning. Its length follows from the
/// replicate's own past, never from the output times: just short enough that the bounds leave a
/// few candidate events in doubt.
class Window {
 public:
  explicit Window(State& state);

  [[nodiscard]] double end() const { return end_; }

  void reset() {
    next_width_ = 1;
    allowance_ = negligible;
    wary_ = always_wary();
  }

  /// Opens a window at the state's time. Afterwards every bound is valid, or the rate at fault has
  /// been reported.
  void open() {
    if (state_.net.timed) choose();
  }

  /// Computes one patch's bounds again. False if they call for a new window.
  bool rebound(std::size_t patch);

  /// Notes that a true rate had to be computed. True once that has happened so often that the
  /// window should be replaced.
  bool doubt() { return ++doubts_ > patience * aim_; }

  /// Whether a new window could have tighter bounds than this one, whatever they are.
  [[nodiscard]] bool renewable() const { return state_.net.timed && start_ < state_.time; }

  /// Has the next window be far shorter than this one, and all later ones wary. False if it was.
  bool shorten() {
    if (!state_.net.timed || std::exchange(wary_, true)) return false;
    next_width_ = 1;
    return true;
  }

  void save(Writer& writer) const;
  void load(Reader& reader);

  /// What the bounds over an interval leave open, as rates summed over patches.
  struct Slack {
    double gap = 0;       // between the bounds; infinite if one is invalid
    double negative = 0;  // how far the lower bounds go below zero
    std::uint32_t worst_transition = 0;
    std::size_t worst_patch = 0;
  };

  /// Computes the bounds over [start, end] in every patch.
  static Slack bound(State& state, double start, double end);

 private:
  static constexpr double patience = frozen::window_patience;
  static constexpr double negligible = frozen::negligible_events;

  static bool bound_patch(State& state, std::size_t patch, double start, double end, Slack& slack);
  [[nodiscard]] bool always_wary() const { return !state_.net.frozen || state_.net.mixing.layered; }
  void choose();
  [[nodiscard]] double gap_between_patches() const;
  void check_true_rates();

  State& state_;
  double aim_;  // doubtful candidates per window
  double start_ = 0;
  double end_ = math::infinity;
  double next_width_ = 1;
  double doubts_ = 0;
  double allowance_ = negligible;  // events by which the lower bounds may fall below zero
  // A patch without cases has no doubts of its own, so its bound on infection from other patches
  // can grow with every window. A wary window allows for that. The frozen methods turn wary only
  // where they could not otherwise go on, or under layered mixing.
  bool wary_ = false;
};

}  // namespace epijump
