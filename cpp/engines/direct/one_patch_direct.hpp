#pragma once

#include <vector>

#include "engines/direct/draws.hpp"
#include "engines/direct/plain_steps.hpp"
#include "engines/rates/window.hpp"
#include "frozen/constants.hpp"
#include "state/engine.hpp"

namespace epijump {

/// The direct method for one patch and few transitions: every rate is computed at every step.
///
/// The total rate is laid out as each transition's lower bound, followed by the gaps of the timed
/// ones. A candidate that falls among the lower bounds fires at once; only one that falls in a gap
/// needs the true rates. The lanes take the very same steps.
class OnePatchDirect final : public Engine {
 public:
  explicit OnePatchDirect(State& state);

  static bool suits(const Net& net) {
    return net.patches == 1 && net.transitions.size() <= frozen::most_flat_transitions &&
           net.infections.empty();
  }

  /// As State::event_limit, it lets plain steps log their events, which they do without checks.
  static constexpr std::size_t unchecked_log = ~std::size_t{0};

  void start() override;
  void restart() override;
  void renew_streams() override;
  Outcome advance(double until, Budget& budget) override;
  void save(Writer& writer) const override;
  void load(Reader& reader) override;

  /// With the counts, all that a step changes.
  struct Cursor {
    Generator random;
    double last_step = 0;
  };

  [[nodiscard]] Cursor cursor() const { return {draws_.position(), last_step_}; }
  void move_to(const Cursor& cursor) {
    draws_.reset(cursor.random);
    last_step_ = cursor.last_step;
  }
  [[nodiscard]] double window_end() const { return window_.end(); }
  /// After advance() has reached its time: nothing will happen before this one.
  [[nodiscard]] double quiet_until() const { return std::min(next_step_, window_.end()); }

 private:
  /// Takes one step with every check. False if it would come after `until`.
  bool careful_step(double until);
  double sum_rates();
  [[noreturn]] void fail_on_rates();
  void resolve_doubt(double excess);
  void fire(std::size_t index);

  Window window_;
  Draws draws_;
  PlainSteps plain_steps_;
  std::vector<std::uint32_t> owners_;  // the transition of each term
  std::vector<double> running_;
  double last_step_ = 0;  // waits count from here, so stopping between steps changes nothing
  double next_step_ = 0;
};

}  // namespace epijump
