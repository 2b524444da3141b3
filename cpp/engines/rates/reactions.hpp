#pragma once

#include <algorithm>
#include <optional>
#include <span>
#include <vector>

#include "engines/infection/force_of_infection.hpp"
#include "state/state.hpp"

namespace epijump {

/// A net as stepping methods see it: one vector of counts [patch][compartment], and a list of
/// reactions with true rates. Each transition of each patch is a reaction, as is each route of a
/// move.
class Reactions {
 public:
  struct Reaction {
    std::uint32_t transition;
    std::uint32_t patch;
    std::uint32_t destination;
    double share;  // of a move's rate that takes this route
  };

  Reactions(State& state, bool continuous);

  [[nodiscard]] std::size_t size() const { return list_.size(); }
  [[nodiscard]] std::size_t dimension() const { return net_.patches * net_.counts(); }
  const Reaction& operator[](std::size_t index) const { return list_[index]; }
  /// The reactions are in order of patch, and this is the first of a patch's.
  [[nodiscard]] std::size_t first_of(std::size_t patch) const {
    return static_cast<std::size_t>(std::ranges::lower_bound(list_, patch, {}, &Reaction::patch) -
                                    list_.begin());
  }
  /// Where State::firings counts a reaction.
  [[nodiscard]] std::size_t channel(std::size_t index) const {
    return list_[index].patch * net_.transitions.size() + list_[index].transition;
  }
  /// Here Change::slot is an index into the vector of counts.
  [[nodiscard]] std::span<const Change> changes(std::size_t index) const {
    return {changes_.data() + first_change_[index], changes_.data() + first_change_[index + 1]};
  }
  /// The cost of evaluate(), in events of an exact engine.
  [[nodiscard]] double cost() const;

  void add(std::size_t index, double times, std::span<double> counts) const {
    for (const Change& change : changes(index)) counts[change.slot] += times * change.amount;
  }

  void read(std::span<double> counts) const;

  /// Rids each chain's count of the rounding errors by which it differs from its stages.
  void add_up_chains(std::span<double> counts) const;

  /// Writes one patch's counts, and the time, into its slots. The totals stay as they were.
  void place(std::span<const double> counts, double time, std::size_t patch);
  void place_all(std::span<const double> counts, double time);
  /// How often that has changed the totals.
  [[nodiscard]] std::size_t placings() const { return placings_; }

  /// The rates at some counts and time, with the first reaction whose rate is not valid, if any.
  /// It uses the state's slots as scratch space: commit() before the engine returns.
  std::optional<std::size_t> evaluate(std::span<const double> counts, double time,
                                      std::span<double> rates) {
    place_all(counts, time);
    const std::size_t invalid = rates_as_placed(rates);
    return invalid < size() ? std::optional(invalid) : std::nullopt;
  }
  /// The rates at the state's own counts, at `time`. An invalid one is an error.
  void evaluate_state(double time, std::span<double> rates);
  /// Like evaluate(), but an invalid rate is an error.
  void evaluate_checked(std::span<const double> counts, double time, std::span<double> rates);

  /// Makes these the state's counts and time, and raises any alarm.
  void commit(std::span<const double> counts, double time);

 private:
  void write_counts(std::span<const double> counts, double time, std::size_t patch);
  void append(const Reaction& reaction);
  /// Returns the first reaction whose rate is not valid, or size().
  std::size_t rates_as_placed(std::span<double> rates);
  /// A quicker way for many patches without moves. False unless every rate is valid.
  bool rates_by_transition(std::span<double> rates) const;

  State& state_;
  const Net& net_;
  bool continuous_;
  std::size_t placings_ = 0;
  ForceOfInfection force_;
  std::vector<Reaction> list_;
  std::vector<Change> changes_;
  std::vector<std::size_t> first_change_{0};
  std::vector<std::vector<double>> forces_;  // [infection][patch]
};

}  // namespace epijump
