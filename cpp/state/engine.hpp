#pragma once

#include <cstdint>
#include <span>

#include "state/archive.hpp"
#include "state/state.hpp"

namespace epijump {

/// Work that may still be done before the runner is given a turn, in units of about one event.
using Budget = std::int64_t;

enum class Outcome : std::uint8_t {
  Reached,  // the state is that at the time asked for, after any event at that very time
  Alarm,    // a When's condition has changed in the patches of State::alarms
  Busy,     // the budget ran out
};

/// Moves one State forward in time. The runner reuses an engine for many replicates.
class Engine {
 public:
  explicit Engine(State& state) : state_(state), net_(state.net) {}
  Engine(const Engine&) = delete;
  Engine(Engine&&) = delete;
  Engine& operator=(const Engine&) = delete;
  Engine& operator=(Engine&&) = delete;
  virtual ~Engine() = default;

  /// Takes up the state as a new replicate, forgetting everything.
  virtual void start() { restart(); }

  /// Counts or constants were changed from outside at the state's time. From then on the law must
  /// be that of the new values.
  virtual void restart() {}
  /// The same, when only these patches were changed. They are in ascending order.
  virtual void restart_patches(std::span<const std::uint32_t> /*patches*/) { restart(); }
  /// An intervention is about to give a count this value. Others may have acted since the last
  /// restart, and an engine that tells individuals apart must not let their effects cancel.
  virtual void before_assignment(std::size_t /*patch*/, Slot /*count*/, double /*value*/) {}
  /// An intervention is about to take members out of some counts, and then to add them to others.
  virtual void before_move() {}
  /// An intervention is about to take this many of a count, chosen at random, to another patch.
  virtual void before_carrying(std::size_t /*origin*/, std::size_t /*destination*/, Slot /*count*/,
                               double /*number*/) {}

  /// Whether the engine has events that take no time, or that fall at times fixed in advance. Such
  /// an engine keeps to State::agenda, and returns an alarm only once an instant's events are over.
  [[nodiscard]] virtual bool has_instants() const { return false; }
  /// The next time that such an engine has fixed in advance.
  [[nodiscard]] virtual double next_instant() const { return math::infinity; }

  /// Advances towards `until`. Running out of budget must not change the path, and for an exact
  /// engine neither may reaching `until`. An alarm is returned before anything else is done.
  virtual Outcome advance(double until, Budget& budget) = 0;

  /// The state's generator has been replaced. Whatever was drawn from the old one about the future
  /// must be drawn again, given the past, so that a copy shares nothing more with its original.
  virtual void renew_streams() {}

  /// What the engine knows beyond the State. load() takes the place of start().
  virtual void save(Writer& /*writer*/) const {}
  virtual void load(Reader& /*reader*/) {}

  /// Like load(), when what was saved belongs to a net with other kinds of rates or other settings.
  /// Only what the law depends on is read.
  virtual void take_over(Reader& /*reader*/) { start(); }
  /// The same for a splice. An engine that tells individuals apart must take each patch's own.
  virtual void take_over_blocks(const Splice& splice) { take_over(splice.readers.front()); }

 protected:
  State& state_;
  const Net& net_;
};

}  // namespace epijump
