#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <limits>
#include <span>
#include <stdexcept>
#include <utility>
#include <vector>

#include "engines/rates/reactions.hpp"
#include "engines/rates/resolution.hpp"
#include "master/poller.hpp"
#include "timeline/interventions.hpp"
#include "timeline/schedule.hpp"

namespace epijump {

/// Numbers vectors of whole counts in the order in which they are added.
class StateTable {
 public:
  using Index = std::uint32_t;
  static constexpr Index absent = std::numeric_limits<Index>::max();

  explicit StateTable(std::size_t dimension) : dimension_(dimension), buckets_(64, absent) {}

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] const std::vector<double>& counts() const { return counts_; }
  /// Valid until the next add().
  std::span<const double> operator[](Index index) const {
    return {&counts_[index * dimension_], dimension_};
  }

  [[nodiscard]] Index find(std::span<const double> state) const { return buckets_[bucket(state)]; }

  /// The state must be absent.
  Index add(std::span<const double> state) {
    if (2 * size() >= buckets_.size()) {
      buckets_.assign(4 * buckets_.size(), absent);
      for (Index index = 0; index < size_; ++index) buckets_[bucket((*this)[index])] = index;
    }
    buckets_[bucket(state)] = size_;
    counts_.insert(counts_.end(), state.begin(), state.end());
    return size_++;
  }

 private:
  /// Where the state is, or would go.
  [[nodiscard]] std::size_t bucket(std::span<const double> state) const {
    std::uint64_t hash = 0;
    for (const double count : state) {
      hash = (hash ^ static_cast<std::uint64_t>(count)) * 0x9e3779b97f4a7c15U;
      hash ^= hash >> 32U;
    }
    for (;; ++hash) {
      const std::size_t place = hash & (buckets_.size() - 1);
      const Index held = buckets_[place];
      if (held == absent || std::ranges::equal((*this)[held], state)) return place;
    }
  }

  std::size_t dimension_;
  Index size_ = 0;
  std::vector<double> counts_;
  std::vector<Index> buckets_;
};

class TooManyStates : public std::runtime_error {
 public:
  TooManyStates() : std::runtime_error("too many states") {}
};

/// Probabilities by state. States past its end have none.
using Distribution = std::vector<double>;

/// A net as a Markov chain, whose states are listed as they are first reached. State 0 is the
/// initial one. The net must be compiled as for an ODE, so that it has a switch for each comparison
/// with time and no constant that depends on the counts.
class MarkovChain {
 public:
  using Index = StateTable::Index;
  /// The rates in force are a weighted sum of those at some times.
  using Blend = std::vector<std::pair<double, double>>;

  /// An edge of rate 0 leads to state 0. One that leaves a sealed chain is given rate 0 too, but
  /// counts towards the exit rate.
  struct Edge {
    double rate = 0;
    Index target = 0;
    Index known_target = StateTable::absent;
  };

  struct Entries {
    std::vector<double> values;
    std::vector<Index> rows;
    std::vector<Index> columns;
  };

  /// `initial` is [patch][compartment], and `parameters` is [patch][parameter].
  MarkovChain(const Net& net, std::array<double, 2> span, std::span<const double> initial,
              std::vector<double> parameters, std::vector<std::vector<Series>> series, Poller poll);
  MarkovChain(const MarkovChain&) = delete;
  MarkovChain(MarkovChain&&) = delete;
  MarkovChain& operator=(const MarkovChain&) = delete;
  MarkovChain& operator=(MarkovChain&&) = delete;
  ~MarkovChain() = default;

  /// Goes back to the start, keeping the list of states, and returns the distribution there.
  Distribution begin();
  /// When a Series, a comparison with time or an intervention next changes something.
  [[nodiscard]] double next_change() const {
    return std::min(schedule_.next(), interventions_.next_time());
  }
  /// Whether it is part of the instant of a row that has been reached.
  [[nodiscard]] bool row_waits(double row) const {
    return interventions_.awaited(row) > state_.time;
  }
  /// Makes the changes that are due at `time`.
  Distribution cross(double time, Distribution before);
  [[nodiscard]] bool stopped() const { return interventions_.stopped(); }
  /// Whether rates vary between changes.
  [[nodiscard]] bool timed() const { return state_.net.timed; }
  /// Whether some transition adds to the total, so that the states may have no end.
  [[nodiscard]] bool open() const;

  /// How far towards `end` one step can see every feature of the rates in t.
  double resolved_until(double start, double end) {
    return epijump::resolved_until(state_, start, end);
  }

  void use_rates(Blend blend);
  /// The rate of leaving a state. It brings the state's edges up to date, which may list others.
  double exit_rate(Index index) {
    if (exits_[index] < 0) evaluate(index);
    return exits_[index];
  }
  [[nodiscard]] std::span<const Edge> edges(Index index) const {
    return {edges_.data() + index * degree_, degree_};
  }
  /// The generator's rows for the states that can be reached from those that have probability.
  Entries generator(const Distribution& from);

  [[nodiscard]] const StateTable& states() const { return table_; }
  [[nodiscard]] std::size_t degree() const { return degree_; }
  Poller& poller() { return poller_; }

  std::size_t most_states = 1;
  bool sealed = false;  // transitions list no more states

 private:
  Index listed(std::span<const double> counts);
  Index target(Index from, std::size_t reaction);
  void evaluate(Index index);
  void load_counts(Index index);
  /// With the measures in force, as words to compare.
  [[nodiscard]] std::vector<std::uint64_t> present_parameters() const;
  Distribution intervene(const Distribution& before);

  Course course_;
  std::vector<double> parameters_;
  State state_;
  Reactions reactions_;
  Schedule schedule_;
  Interventions interventions_;
  Poller poller_;
  StateTable table_;
  std::size_t degree_;
  Blend blend_;
  std::vector<double> exits_;  // negative until evaluated
  std::vector<Edge> edges_;    // [state][reaction]
  std::vector<double> counts_;
  std::vector<double> rates_;
  std::vector<double> blended_;
};

}  // namespace epijump
