#pragma once

#include <vector>

#include "containers/clock_queue.hpp"
#include "containers/roster.hpp"
#include "random/durations.hpp"
#include "state/archive.hpp"
#include "state/state.hpp"

namespace epijump {

/// How long the first members of a compartment have been in it: one age for all, or one each.
struct InitialAges {
  Slot compartment = 0;
  std::size_t patch = 0;
  std::vector<double> ages;
};

/// The clocks of individuals in compartments that a delay leads out of. Each individual has one
/// clock for every such delay, started on entry and dropped on leaving by any route.
class DelayClocks {
 public:
  DelayClocks(State& state, const std::vector<InitialAges>& ages, double clock_limit);

  /// Gives everyone present their clocks.
  void start();
  /// After a change from outside: adds newcomers, removes individuals at random, and where a
  /// delay's arguments changed draws its clocks again, given each one's age.
  void reconcile();
  void reconcile(std::size_t patch);
  /// Draws every running clock again, given its owner's age.
  void redraw_all();
  /// Carries out a pending change to a count, if the next change is about to undo some of it.
  void before_assignment(std::size_t patch, Slot count, double value);
  /// Takes individuals, chosen at random, to another patch with their clocks. Where a delay
  /// differs, reconcile() draws the clock, since they and the arguments may not have settled yet.
  void before_carrying(std::size_t origin, std::size_t destination, Slot count, double number);

  [[nodiscard]] bool empty() const { return sources_.empty(); }

  /// When the first clock of a delay transition runs out.
  [[nodiscard]] double first_due(std::uint32_t index, std::size_t patch) const {
    const Exit& exit = exits_[index];
    return members_[patch * sources_.size() + exit.source].queues[exit.queue].first_due();
  }

  /// Follows a firing: the individual whose clock ran out leaves, or else random ones do.
  void follow(std::uint32_t index, std::size_t patch, std::size_t destination);

  void save(Writer& writer) const;
  void load(Reader& reader);
  void load(const Splice& splice);

 private:
  static constexpr std::uint32_t none = ~0U;

  /// A compartment with delays, and those delays.
  struct Source {
    Slot compartment;
    std::vector<std::uint32_t> delays;
  };

  struct Exit {
    std::uint32_t source = none;
    std::uint32_t queue = 0;
  };

  /// One source in one patch. Every queue holds the same ids.
  struct Members {
    Roster roster;
    std::vector<ClockQueue> queues;
    std::vector<Arguments> arguments;
    std::vector<std::uint32_t> undrawn;  // ids that may have a clock for reconcile() to draw

    void remove(std::uint32_t id);
    void renumber();
  };

  Members& members_of(std::size_t patch, std::size_t source) {
    return members_[patch * sources_.size() + source];
  }
  [[nodiscard]] Arguments arguments(std::uint32_t index, std::size_t patch) const;
  /// What a firing does to the sources, besides taking the owner of its clock. Slots are sources.
  [[nodiscard]] std::vector<Change> effects_of(const Transition& transition) const;
  double draw(std::size_t source, const Members& members, std::size_t queue, double entered);
  void enter(std::size_t patch, std::size_t source, double entered);
  void redraw(std::size_t source, Members& members, std::size_t queue);
  void resize(std::size_t patch, std::size_t source);
  /// Unless `at_once`, a clock whose delay differs at the destination is left undrawn.
  void transfer(std::size_t source, std::size_t patch, std::size_t destination, bool at_once);
  void draw_undrawn(std::size_t source, Members& members);
  void check_room(std::size_t patch, std::size_t source, double members) const;
  void load(Reader& reader, Members& members, double count);

  State& state_;
  const Net& net_;
  const std::vector<InitialAges>& ages_;
  double clock_limit_;
  double safe_total_;  // a patch this small surely has room
  std::vector<Source> sources_;
  std::vector<std::uint32_t> source_of_;      // by compartment
  std::vector<Exit> exits_;                   // by transition
  std::vector<std::vector<Change>> effects_;  // by transition
  std::vector<Members> members_;              // [patch][source]
  Durations durations_;
};

}  // namespace epijump
