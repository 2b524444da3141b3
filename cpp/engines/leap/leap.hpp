#pragma once

#include <vector>

#include "engines/leap/box.hpp"
#include "engines/leap/trial.hpp"
#include "engines/leap/uniform_times.hpp"

namespace epijump {

/// The exact path through one box.
///
/// Give each route a unit Poisson process on the plane of time and height, and let a point fire if
/// it lies under the route's rate. That is the Markov process itself. Within a box, points under
/// the lower bound fire whatever happens, so only their number is drawn. Points between the bounds
/// are taken in order of time. For each, the sure points so far are counted for just those routes
/// that its rate depends on, which gives the true rate. Counts over disjoint stretches are
/// independent, so it does not matter where the stretches are cut.
///
/// The bounds hold up to the first firing beyond a cap, and for that firing too. It is a stopping
/// time, so the leap ends there, and what was drawn about later times is forgotten. The same goes
/// for a leap that is cut short from outside.
class Leap {
 public:
  Leap(State& state, Reactions& reactions, const Routes& routes, Box& box);

  /// Draws the path through a valid box, from the state's counts. Follow it with show().
  void draw(Generator& random);
  /// Gives the state the counts and firings of a time up to end(). The patches then need a refresh.
  void show(double time) {
    if (time != shown_time_) look(time);
  }
  /// Like show(), for a later time than the last, and logs each event on the way.
  void show_and_log(double time);
  /// Gives the state the counts that these firings since the start of the leap lead to.
  void show(const std::vector<double>& firings);
  /// Says which firings the state's counts already include.
  void assume(const std::vector<double>& firings) { shown_ = firings; }

  [[nodiscard]] double end() const { return end_; }
  [[nodiscard]] bool leaves_box() const { return leaver_ != none; }
  [[nodiscard]] const std::vector<double>& shown() const { return shown_; }
  [[nodiscard]] std::uint64_t doubts() const { return doubts_; }

 private:
  static constexpr std::size_t none = ~std::size_t{0};

  struct Firings {
    std::size_t route;
    double start;
    double end;
    double count;
  };

  [[nodiscard]] UniformTimes stretch(std::size_t index) const;
  void add(std::size_t route, double start, double count);
  void catch_up(std::size_t route, Generator& random);
  /// Each is false if a cap has been passed, so that the counts may be outside the box.
  bool find(const Formula& formula, std::size_t patch, Generator& random);
  bool find_all_rates(Generator& random);
  bool fires(std::size_t route, double height, Generator& random);
  bool infects(std::size_t route, double height, Generator& random);
  void settle_doubt(Generator& random);
  void find_exit();
  void count_until(double time);
  void look(double time);

  State& state_;
  Reactions& reactions_;
  const Routes& routes_;
  Box& box_;

  std::vector<Firings> firings_;  // those of each route are in order of time
  std::uint64_t key_ = 0;
  double end_ = 0;
  std::size_t leaver_ = none;  // the route that fires beyond its cap, at the end
  std::vector<double> shown_;  // by route: the firings that the state includes
  double shown_time_ = 0;
  std::uint64_t doubts_ = 0;

  // While it is being drawn.
  double now_ = 0;
  std::vector<double> drawn_until_;  // by route
  bool passed_cap_ = false;

  // Scratch.
  std::vector<double> counted_;
  std::vector<double> counts_;
  std::vector<double> rates_;
  std::vector<std::pair<double, std::size_t>> events_;  // time and route
};

}  // namespace epijump
