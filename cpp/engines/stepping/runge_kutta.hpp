#pragma once

#include <array>

#include "engines/rates/reactions.hpp"
#include "engines/stepping/step_grid.hpp"
#include "state/engine.hpp"

namespace epijump {

/// The net's mean-field equations, by classical Runge-Kutta steps of order 4.
///
/// Each stage finds the rates, and moves the counts at the step's start by some extent of every
/// reaction. So whatever the arrows conserve is conserved, and the last extents are the firings.
///
/// A transition's `inputs` are only those with which its rate vanishes. It drains any other count
/// that it lowers, and its extent is cut to what that count can give.
class RungeKutta final : public Engine {
 public:
  /// The rates of a stage are read once this share of the step has passed, and have this weight.
  struct Stage {
    double share;
    double weight;
  };
  static constexpr std::array stages{Stage{0, 1}, Stage{0.5, 2}, Stage{0.5, 2}, Stage{1, 1}};
  static constexpr double total_weight = 6;

  /// Exits at r for each member put the eigenvalues of a linear model within r of -r, and a step h
  /// is stable on that disc while r h is below 1.39. So a step may take out at most this many times
  /// a count, by the rates at its start.
  static constexpr double most_turnover = 1.35;
  static bool is_stable(double count, double exits, double length) {
    return exits * length <= most_turnover * count + 1e-300;  // denormal counts round coarsely
  }
  static bool drains(const Net& net, const Transition& transition, const Change& change);

  RungeKutta(State& state, double dt);

  void start() override { grid_.start(state_.time); }
  Outcome advance(double until, Budget& budget) override;
  void save(Writer& writer) const override { grid_.save(writer); }
  void load(Reader& reader) override { grid_.load(reader, state_.time); }
  void take_over(Reader& reader) override { load(reader); }

 private:
  /// How many a reaction takes from one count.
  struct Exit {
    std::size_t reaction;
    std::size_t count;
    double amount;
  };

  void step(double end);
  void find_rates(const std::vector<double>& counts, double time, bool is_trial);
  void add_up(const std::vector<Exit>& exits, const std::vector<double>& by_reaction);
  void move(const std::vector<double>& rates, double length);
  bool cut_drains();
  [[noreturn]] void fail_too_long(std::size_t count, double length, const char* what);

  Reactions reactions_;
  CutGrid grid_;
  std::vector<Exit> exits_;  // without the drains
  std::vector<Exit> drains_;
  std::vector<double> start_;  // by count, as are the next two
  std::vector<double> counts_;
  std::vector<double> taken_;
  std::vector<double> rates_;  // by reaction, as are the next two
  std::vector<double> weighted_rates_;
  std::vector<double> extents_;
};

}  // namespace epijump
