#pragma once

#include <cstdint>
#include <memory>

#include "state/engine.hpp"
#include "state/recorder.hpp"

namespace epijump {

/// Steps several replicates side by side, with the very bits that their own engines would give.
///
/// The runner seats the replicates. A kernel takes only their ordinary steps, and writes their
/// ordinary rows. For anything else it hands the lane back, and has the host serve it.
class LaneKernel {
 public:
  struct Seat {
    std::size_t engine = 0;  // which call of make_engine() made the replicate's engine
    State* state = nullptr;
    Recorder* recorder = nullptr;
    double pause = 0;              // a step beyond it, or a row at it, is the host's
    Budget* steps_left = nullptr;  // if given, each step counts against it, and any more are too
  };

  class Host {
   public:
    /// Moves on the replicate of a lane just handed back. It may fill the lane again.
    virtual void serve(std::size_t lane) = 0;

   protected:
    Host() = default;
    Host(const Host&) = default;
    Host(Host&&) = default;
    Host& operator=(const Host&) = default;
    Host& operator=(Host&&) = default;
    ~Host() = default;
  };

  struct Shape {
    std::size_t vector;  // lanes come in multiples of this
    std::size_t fewest;  // fewer replicates run faster one by one; may change with each round
    std::size_t most;    // at most 32
  };

  LaneKernel() = default;
  LaneKernel(const LaneKernel&) = delete;
  LaneKernel(LaneKernel&&) = delete;
  LaneKernel& operator=(const LaneKernel&) = delete;
  LaneKernel& operator=(LaneKernel&&) = delete;
  virtual ~LaneKernel() = default;

  [[nodiscard]] virtual Shape shape() const = 0;
  virtual std::unique_ptr<Engine> make_engine(State& state) = 0;

  /// Whether an engine has, for now, a faster way forward than the kernel's.
  [[nodiscard]] virtual bool runs_alone(std::size_t /*engine*/) const { return false; }

  /// Lays out this many empty lanes.
  virtual void arrange(std::size_t lanes) = 0;
  /// Copies a replicate into an empty lane. False if the kernel cannot run it as it stands.
  virtual bool take_up(std::size_t lane, const Seat& seat) = 0;
  /// Between rounds: copies a lane into its replicate, and empties it.
  virtual void hand_back(std::size_t lane) = 0;
  /// A millisecond or so of steps. It ends early once a lane stays empty.
  virtual void run_round(Host& host) = 0;

  /// A bit for each lane that holds a replicate.
  [[nodiscard]] virtual std::uint32_t active() const = 0;
  [[nodiscard]] virtual double time(std::size_t lane) const = 0;
};

}  // namespace epijump
