#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "mixing/plan.hpp"
#include "model/program.hpp"
#include "model/random_walk.hpp"
#include "random/duration_law.hpp"
#include "random/reports.hpp"

namespace epijump {

/// A product of three slots: the form of every rate. `constant` does not depend on the counts.
struct Term {
  Slot constant = 0;
  Slot count = 0;
  Slot factor = 0;

  [[nodiscard]] double value(const double* slots) const {
    return (slots[constant] * slots[count]) * slots[factor];
  }
};

/// The slots of a quantity's value at the present instant and of its bounds over the window.
struct Bounded {
  Slot exact = 0;
  Slot lower = 0;
  Slot upper = 0;
};

struct Change {
  Slot slot;
  double amount;
};

struct Delay : DurationLaw {
  std::vector<Slot> arguments;
};

enum class Kind : std::uint8_t {
  Rate,
  Seasonal,   // a rate times a cosine, whose clock is solved for; see Transition::delay
  Piecewise,  // a rate that holds its value from one event to the next
  Delay,
  Immediate,
  Infection,
  Move,
};

struct Transition {
  std::string name;
  Kind kind = Kind::Rate;
  std::vector<Change> inputs;
  std::vector<Change> changes;            // net effect on the counts; for a move, at the origin
  double growth = 0;                      // net effect on the patch's total
  std::array<Change, 2> first_changes{};  // padded, so that the usual firing takes no branch

  bool timed = false;    // the rate varies within a window
  bool checked = false;  // the rate's sign does not follow from that of its constant
  Term lower;            // the rate itself unless timed
  Term upper;
  Term gap;            // upper - lower
  Term unclamped;      // lower, before it is raised to zero
  Slot exact = 0;      // timed: the rate at the present instant
  Slot magnitude = 0;  // ODE: the size of the terms that may cancel in the rate

  bool noisy = false;  // the binomial method multiplies the rate by gamma noise
  Slot noise = 0;      // its intensity, from the instant program

  Slot guard = 0;
  Delay delay;
  std::uint32_t link = 0;  // index into Net::infections or Net::moves
  /// The transition that a firing is recorded as. It is another for the copy that serves one stage
  /// of a Chain, and -1 for a step from stage to stage.
  std::int32_t reported = 0;
  /// The immediate transitions that a firing also stands for, where a method has none of its own.
  /// Those, and the one that this is reported as, never fire themselves.
  std::vector<std::uint32_t> also_reported;
};

/// Patch i is infected at the rate susceptible_i susceptibility_i lambda_i;
/// docs/reference/metapopulations.md gives lambda.
struct Infection {
  std::uint32_t transition = 0;
  Slot susceptible = 0;  // zero while the guard is false
  Slot susceptibility = 0;
  Slot infectious = 0;
  Slot size = 0;
  Slot weight = 0;  // exact engines keep here the bound on infections per unit of pressure
  Bounded contact_rate;
  Bounded probability;
  bool logarithmic = false;  // a probability was given
  bool constant_size = false;
  std::vector<double> pair_probability;  // [victim][infector]; empty unless given as a matrix
  std::vector<Bounded> layers;  // of a layered plan: the contact rate times each one's weight
  bool layers_read_counts = false;

  /// One for each layer, or else the only one.
  [[nodiscard]] std::span<const Bounded> contact_rates() const {
    return layers.empty() ? std::span(&contact_rate, 1) : std::span(layers);
  }
  /// A victim's probabilities by the infector's patch. Empty unless they were given as a matrix.
  [[nodiscard]] std::span<const double> pairs_of(std::size_t victim, std::size_t patches) const {
    if (pair_probability.empty()) return {};
    return std::span(pair_probability).subspan(victim * patches, patches);
  }
};

/// The rates at which each member of a compartment leaves one patch for another.
struct Move {
  PatchMatrix rates;
  RunningRows running;  // sums of `rates` along each row
};

struct Assignment {
  Slot target;
  Slot value;
};

/// The shares of one compartment that an intervention moves. They compete for its members.
struct Outflow {
  struct Branch {
    Slot share = 0;  // in the action's frame
    Slot destination = 0;
    bool removes = false;  // there is no destination
  };

  Slot source = 0;
  std::vector<Branch> branches;
};

/// The formulas of an intervention. They run in a frame of their own, so that however many there
/// are, no patch needs more slots.
struct Action {
  std::vector<double> frame;       // with the literals in place
  std::vector<Assignment> inputs;  // from the patch's slots to the frame
  Program program;
  std::vector<Assignment> outputs;  // from the frame to the patch's slots
  std::vector<Outflow> outflows;
  bool reads_totals = false;  // it, or the intervention's measure
};

/// The formulas that parameters follow while an intervention lasts. Like an Action, but a parameter
/// is an index into Net::measured.
struct Measure {
  std::vector<double> frame;
  std::vector<Assignment> held;  // from the patch's slots, as they were when the measure began
  std::vector<Assignment> inputs;
  Program program;
  std::vector<Assignment> outputs;
};

/// A parameter that a measure sets or reads. Each form of it is value + slope * (t - origin).
struct MeasuredSlots {
  struct Line {
    Slot value = 0;
    Slot slope = 0;
    Slot origin = 0;
  };

  Line underlying;
  Line effective;
};

/// Recorded moves between patches, as columns in the order of time.
struct Movements {
  std::vector<Slot> compartments;  // the counts whose members can be moved
  std::vector<double> time;
  std::vector<std::uint32_t> origin;
  std::vector<std::uint32_t> destination;
  std::vector<std::int32_t> compartment;  // an index into `compartments`, or -1 for all
  std::vector<double> amount;
  std::vector<std::uint8_t> is_share;   // else the amount is a count
  std::vector<std::uint32_t> position;  // in the user's table
};

struct Intervention {
  std::string name;
  std::uint32_t number = 0;  // in the log: it also counts those that are over, which a net omits
  bool timed = false;        // At or Movements, else When
  double time = 0;
  double every = 0;     // 0: once
  double duration = 0;  // 0: what it sets stays
  // Whens that watch different patches may share these two slots.
  Slot condition = 0;
  Slot previous = 0;     // the condition's truth when it was last dealt with
  bool at_start = true;  // fires if the condition already holds when it is first looked at
  bool stop = false;
  bool national = false;               // a When whose condition is the same in every patch
  bool passive = false;                // only logs the truth with which each instant ends
  std::vector<std::uint32_t> patches;  // where it acts, and watches
  Action action;
  Measure measure;
  Movements movements;

  [[nodiscard]] bool lasts() const { return duration > 0; }
  [[nodiscard]] bool recurs() const { return every > 0 || !movements.time.empty(); }
  [[nodiscard]] bool changes_state() const {
    return lasts() || !action.outputs.empty() || !action.outflows.empty();
  }
};

/// A comparison, or a rounding, that involves time. It holds its value until the schedule finds it
/// flipped.
struct Switch {
  Slot held;
  Slot lower;  // bounds on its value over the probed interval
  Slot upper;
  Slot meant;     // its value at the probed time, if what differs only by rounding counts as equal
  bool computed;  // the time of a flip comes from arithmetic, and is not one that was given
};

/// A parameter that follows a Series or a RandomWalk. Its own slot holds the value at `origin`.
struct SeriesSlots {
  Slot value = 0;
  Slot slope = 0;
  Slot origin = 0;
  Slot overridden = 0;  // 1 once an intervention has assigned the parameter
  Slot began = 0;       // as in Series::Piece, for a report at the end of a period
  Slot before = 0;
};

/// A number with a value for each patch.
struct PatchConstant {
  Slot slot = 0;
  std::vector<double> values;
};

/// What is reported at each row.
struct Observation {
  std::string name;
  Family family = Family::Poisson;
  Slot first = 0;  // the arguments, from the report program
  Slot second = 0;
  std::vector<std::uint32_t> group_of;  // by patch: those with one number share one report
  bool continuous = false;              // it reads counts or firings that need not be whole

  [[nodiscard]] ReportLaw law() const { return {family, continuous}; }
};

/// An observation with a delay. See state/delay_bins.hpp.
struct DelayedReport {
  std::uint32_t observation = 0;
  Delay delay;
  Program program;                 // for arguments that change with time
  std::uint32_t first_firing = 0;  // among Net::observed_firings
  std::uint32_t firings = 0;
  bool smooth = false;  // its distribution function is, so old bins are joined
};

/// A compartment whose members are also counted by their stage of a delay, in hidden counts.
struct Chain {
  Slot count = 0;
  Slot first_stage = 0;  // where newcomers go
  Slot stages = 0;

  [[nodiscard]] double added_up(const double* counts) const {
    return std::accumulate(counts + first_stage, counts + first_stage + stages, 0.0);
  }
};

/// A place in the space of counts and time at which an ODE's equations change: where `gap` is zero.
struct Boundary {
  enum class Role : std::uint8_t {
    Guard,  // a comparison in a rate
    Empty,  // the gap is a count, which a rate needs or compares with zero
    Watch,  // a comparison in a When, or a corner in a rate: the solver only has to stop there
  };

  /// The derivative of the gap by a count, N, a total() or the time.
  struct Slope {
    Slot variable;
    Slot value;
  };

  /// The band is this share of the size of the terms in the gap.
  static constexpr double relative_band = 1e-12;

  Role role = Role::Guard;
  Slot gap = 0;
  Slot band = 0;  // a gap within it counts as zero
  /// What the rates read: 1 above the boundary, 0 below, in between while resting on it.
  Slot weight = 0;
  std::vector<Slope> slopes;
  bool summed = false;  // the gap reads a total()
  /// By patch, the one whose boundary stands for its own, if the gap is the same in several.
  std::vector<std::uint32_t> leader;

  [[nodiscard]] bool led_from_elsewhere(std::size_t patch) const {
    return !leader.empty() && leader[patch] != patch;
  }
};

/// The sum of a formula over a group of patches, which every patch of the group holds.
struct Total {
  Program program;  // computes the summand from the patch's counts and parameters
  Slot summand = 0;
  Slot value = 0;
  bool watched = false;                 // a rate or a condition reads it
  Slot fresh = 0;                       // watched: scratch, for the value after the latest event
  std::vector<std::uint32_t> group_of;  // by patch
  std::vector<Boundary::Slope> slopes;  // of the summand, if watched; `program` computes them too
};

/// What to compute again when one count changes.
struct Dependents {
  Program program;
  std::vector<std::uint32_t> transitions;
};

/// A compiled model. Every patch has one array of slots: the counts, the slots named below, the
/// parameters, then whatever the programs need.
struct Net {
  std::vector<std::string> compartments;  // then the chains' stages, then the counters
  std::vector<Chain> chains;
  Slot counters = 0;                     // counts that only add up firings
  std::vector<std::string> patch_names;  // empty for a model without patches
  std::size_t patches = 1;
  std::size_t parameters = 0;
  bool continuous = false;       // counts need not be whole
  bool integrated = false;       // a solver of differential equations reads the rates
  bool frozen = false;           // the method keeps its numbers for a seed in every release
  std::vector<double> literals;  // a patch's slots, with the literals in place
  std::vector<PatchConstant> patch_constants;

  Program constant_program;  // after a change of parameters, series or switches
  Program window_program;    // when a window opens
  Program state_program;     // after a change of counts
  Program instant_program;   // for the true value of timed rates
  Program probe_program;     // for the bounds of switches
  Program meaning_program;   // for Switch::meant
  Program report_program;    // for the definitions, when a row is recorded
  Program margin_program;

  std::vector<Transition> transitions;
  std::vector<Intervention> interventions;
  std::vector<Switch> switches;
  std::size_t bends = 0;  // the last so many switches only stop a solver where a rate has a corner
  bool switches_read_counts = false;
  std::vector<SeriesSlots> series;
  std::vector<RandomWalk> walks;  // each after those that it reads
  std::vector<MeasuredSlots> measured;
  std::vector<Slot> definitions;  // the model's, the walks, then what observations need
  std::vector<Observation> observations;
  std::vector<DelayedReport> delayed_reports;
  std::vector<Assignment> observed_firings;  // from a transition to the slot that reports read
  std::vector<Slot> margins;                 // each is zero where a rate jumps or bends
  bool has_equality = false;                 // some margin is that of an equality
  bool curved = false;         // a small change in the counts may make a large one in a rate
  std::vector<Slot> summands;  // the same is true while one of these is negative
  Slot alarm = 0;  // not zero while some When's condition differs from its previous truth

  std::vector<Total> totals;
  Program totals_program;
  bool rates_read_totals = false;
  Slot totals_differ = 0;  // not zero if the totals' fresh values would change a rate or condition

  // For the solvers of differential equations.
  std::vector<Boundary> boundaries;
  std::vector<Assignment> anchors;  // whole numbers that stand in for floor(x), and floor(x) itself
  Program boundary_program;         // for both of those, and the transitions' magnitudes
  Program resolution_program;
  Slot coarseness = 0;  // above 1 if a rate may have a feature in t within the probed interval

  std::vector<Infection> infections;
  std::vector<Move> moves;
  MixingPlan mixing;  // without stages unless there are infections

  // Derived by finish().
  std::vector<Dependents> dependents;  // for each count and the total; only in a large net
  std::vector<bool> read;              // by slot: some rate or condition uses it
  Slot visible = 0;                    // the counts before the hidden ones, which make up N
  bool folded = false;                 // some transition is reported as another, or not at all
  bool watches_totals = false;
  bool has_measures = false;
  bool timed = false;
  bool watched = false;                    // there is a When
  std::vector<std::uint32_t> whens;        // indices into `interventions`
  std::vector<std::uint32_t> singles;      // likewise each At that acts once, in the order of time
  std::vector<std::uint32_t> recurring;    // likewise the other Ats, and Movements
  std::vector<std::uint32_t> watchers;     // those of each patch in turn
  std::vector<std::size_t> first_watcher;  // by patch, and one more

  /// Checks the slot numbers and derives the members above.
  void finish();

  [[nodiscard]] Slot counts() const { return static_cast<Slot>(compartments.size()); }
  [[nodiscard]] Slot total() const { return counts(); }
  [[nodiscard]] Slot one() const { return counts() + 1; }
  [[nodiscard]] Slot time() const { return counts() + 2; }
  [[nodiscard]] Slot window_start() const { return counts() + 3; }
  [[nodiscard]] Slot window_end() const { return counts() + 4; }
  [[nodiscard]] Slot probe_start() const { return counts() + 5; }
  [[nodiscard]] Slot probe_end() const { return counts() + 6; }
  [[nodiscard]] Slot first_parameter() const { return counts() + 7; }
  [[nodiscard]] std::size_t width() const { return literals.size(); }
  [[nodiscard]] std::size_t channels() const { return patches * transitions.size(); }
  [[nodiscard]] std::span<const std::uint32_t> watching(std::size_t patch) const {
    return {watchers.data() + first_watcher[patch], watchers.data() + first_watcher[patch + 1]};
  }
  /// Whether computing only the rates that an event touched beats computing all of a patch's.
  [[nodiscard]] bool large() const { return !dependents.empty(); }
};

}  // namespace epijump
