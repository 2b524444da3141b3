#pragma once

#include <memory>
#include <utility>

#include "engines/direct/one_patch_direct.hpp"
#include "engines/flat/flat_net.hpp"
#include "state/lane_kernel.hpp"

namespace epijump {

/// The direct method for a few patches: OnePatchDirect steps a flattened copy of the state, and the
/// patches are brought up to date whenever it stops.
class FlatPatches final : public Engine {
 public:
  /// `kernel`, if given, makes the engine that steps.
  FlatPatches(State& state, const FlatNet& flat, LaneKernel* kernel = nullptr);

  void start() override;
  void restart() override;
  void renew_streams() override;
  Outcome advance(double until, Budget& budget) override;
  void save(Writer& writer) const override { stepper_->save(writer); }
  void load(Reader& reader) override;

  /// The flattened state, with the firings since the last row, for lanes to step.
  State& lend();
  /// Gives the patches the flattened state's counts, firings and time.
  void update_patches();
  /// Whether it has lately been restarted, or else stopped at all, after only a few events.
  [[nodiscard]] bool often_restarted() const { return restarts_.frequent(); }
  [[nodiscard]] bool often_stopped() const { return stops_.frequent(); }

 private:
  /// Counts the events between interruptions of one kind.
  struct Pace {
    double before = math::infinity;
    double since = 0;

    void interrupt() { before = std::exchange(since, 0); }
    /// Leaving a lane and coming back costs about a dozen single steps.
    [[nodiscard]] bool frequent() const { return std::max(before, since) < 12; }
  };

  void count(double firings);
  void import();
  /// Takes up a change from outside, and lets the stepper do so.
  template <class Call>
  void begin(Call call);
  [[noreturn]] void fail();

  const FlatNet& flat_;
  State flat_state_;
  std::unique_ptr<Engine> stepper_;
  const OnePatchDirect& direct_;          // the same
  double quiet_until_ = -math::infinity;  // rows before it need no look at the rates
  bool outdated_ = true;  // the Whens' previous truths may have changed since the last import
  Pace restarts_;
  Pace stops_;
};

}  // namespace epijump
