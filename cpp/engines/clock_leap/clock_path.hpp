#pragma once

#include <vector>

#include "engines/clock_leap/gates.hpp"
#include "engines/clock_leap/occupants.hpp"

namespace epijump {

inline bool has_rate(const Transition& transition) {
  return transition.kind != Kind::Delay && transition.kind != Kind::Immediate;
}

/// The exact path through one box, for a net with delays and immediate transitions.
///
/// Rates fire as in Leap: each route has a unit Poisson process on the plane of time and height,
/// and a point fires if it lies under the rate. Here every firing has its time, in an unsorted list
/// for its route, so a count at any time follows from counting the entries up to then.
///
///  1. The clocks that are due in the box fire whatever happens, as do the points under the lower
///     bounds.
///  2. Whoever enters a compartment with delays draws a clock. If that is due in the box it is one
///     more firing, which is followed up in turn. An immediate transition is a stay of length 0,
///     whose exit is drawn by the weights.
///  3. The other points are taken in order of time: those between the bounds, and all those of a
///     rate that takes someone with a clock. A firing changes only the lists' later entries, so the
///     counts at the next point are final. Whoever is taken is chosen among those present then, and
///     what their clock would have led to is struck out.
///
/// The bounds hold until the instant at which some route first passes its cap, and the leap ends
/// with that instant. It is decided by the points up to then, and by the clocks of those who had
/// entered by then. Those clocks are kept. All else that was drawn is independent of it, and is
/// forgotten. The same goes for a leap that is cut short from outside.
class ClockPath {
 public:
  ClockPath(State& state, Reactions& reactions, const Routes& routes, Box& box, Gates& gates,
            Occupants& occupants);

  [[nodiscard]] bool is_rate(std::size_t route) const { return ways_[route].has_rate; }

  /// Begins a leap by taking from the calendars what is due by `end`. If that is far more than
  /// `most`, it returns an earlier end.
  double gather(double end, std::size_t most);
  /// The firings of a route so far. After draw(), some may lie beyond the end.
  [[nodiscard]] double listed(std::size_t route) const {
    return static_cast<double>(ways_[route].near.size());
  }
  /// Whether the gates hold still throughout the box, and the instant at which it may be left.
  bool gates_hold();
  /// Lays out the points that are taken in order, and returns the rate of the doubtful ones.
  double lay_out_points();
  /// Draws the path through a valid box. Follow it with show().
  void draw();
  /// Gives the state the counts and firings of a time up to end(). The patches then need a refresh.
  void show(double time);
  /// Like show(), for a later time than the last, and logs each event on the way.
  void show_and_log(double time);
  /// Ends the leap at a time up to end(), and gives the calendars the clocks that are running then.
  void settle(double time);

  [[nodiscard]] double end() const { return end_; }
  [[nodiscard]] bool fires_at(double time) const;
  [[nodiscard]] double shown(std::size_t route) const { return ways_[route].shown; }
  /// Visits the clocks that are running at a time, and are not in the route's calendar.
  void for_each_running(std::uint32_t transition, std::size_t patch, double time,
                        const Occupants::Visit& visit) const;

  /// What the last leap took, for estimates of cost.
  struct Effort {
    double taken = 0;  // clocks out of the calendars
    double drawn = 0;  // firings
    double doubts = 0;
    double counted = 0;  // entries of lists, for the doubts
    double countings = 0;
    double evaluations = 0;  // of every rate
  } effort;

  void save(Writer& writer) const;
  /// The state has the counts of its time, and the gates are known.
  void load(Reader& reader);

 private:
  /// Someone's time under a route's clock, if it began by a move or ended by a rate in this leap.
  struct Spell {
    Clock clock;
    double arrived;
    double left;
  };

  struct Way {
    bool has_rate = true;
    bool ordered = false;  // it takes someone with a clock
    bool queued = false;
    /// The firings. A rate's have only `due`. That of a Spell has entered at infinity.
    ClockList near;
    ClockList far;  // the clocks that are not in the calendar, and do not fire in this leap
    std::vector<Spell> spells;
    std::size_t followed = 0;  // the firings whose entrants have been drawn
    double shown = 0;          // the firings that the state includes
    double shown_at = 0;
  };

  /// What a firing does to the compartments that a delay or an immediate transition leads out of,
  /// besides taking the owner of its clock. Each is listed once for each individual.
  struct Effects {
    std::vector<Slot> entered;
    std::vector<Slot> taken;
  };

  [[nodiscard]] std::size_t route_of(std::uint32_t transition, std::size_t patch) const {
    return route_of_[patch * net_.transitions.size() + transition];
  }
  [[nodiscard]] bool is_open(std::size_t route) const {
    return gates_.value(routes_[route].transition, routes_[route].patch) != 0;
  }
  [[nodiscard]] double count_until(std::size_t route, double time) const {
    return static_cast<double>(kernels_.count_until(ways_[route].near.due.all(), time));
  }
  [[nodiscard]] bool runs(std::size_t route, const Spell& spell, double time) const {
    return spell.arrived <= time && time < spell.left &&
           (spell.clock.due > time || !is_open(route));
  }
  void show(std::size_t route, double time);
  [[nodiscard]] bool has_loop() const;

  void queue(std::size_t route);
  void add(std::size_t route, Clock clock);
  void divide(Slot count, std::size_t patch);
  void enter(Slot count, std::size_t patch);
  void follow_up();
  void end_at_cap(std::size_t route);

  void strike_out(std::size_t route, std::size_t index);
  bool take_from(std::size_t route, std::size_t place, Clock& taken);
  Occupants::Exit take_anyone(Slot count, std::size_t patch);
  void fire(std::size_t route);

  void find(const Formula& formula, std::size_t patch);
  void find_all_rates();
  bool infects(std::size_t route, double height);
  bool fires(std::size_t route, double height);

  State& state_;
  const Net& net_;
  Reactions& reactions_;
  const Routes& routes_;
  Box& box_;
  Gates& gates_;
  Occupants& occupants_;
  const ClockKernels& kernels_ = clock_kernels();
  std::vector<std::vector<std::uint32_t>> exits_;  // by count: its delays or immediate transitions
  std::vector<Effects> effects_;                   // by transition
  std::vector<std::uint32_t> route_of_;            // [patch][transition], but for moves
  std::size_t most_struck_ = 0;

  std::vector<Way> ways_;  // by route
  double end_ = 0;
  double logged_until_ = 0;

  // While it is being drawn.
  double now_ = 0;
  std::size_t struck_ = 0;       // those taken whose clocks were due in the box
  std::vector<double> running_;  // by route: sums of the rates of the points taken in order
  std::vector<std::size_t> queue_;
  std::vector<std::size_t> over_cap_;

  // Scratch.
  ClockList batch_;
  std::vector<std::uint32_t> first_;
  std::vector<double> numbers_;
  std::vector<double> counts_;
  std::vector<double> rates_;
};

}  // namespace epijump
