#pragma once

#include <array>

#include "engines/stepping/flows.hpp"
#include "engines/stepping/step_grid.hpp"
#include "state/engine.hpp"

namespace epijump {

/// The net's mean-field equations, by classical Runge-Kutta steps of order 4.
///
/// Each stage finds the rates, and moves the counts at the step's start by some extent of every
/// reaction. So whatever the arrows conserve is conserved, and the last extents are the firings.
/// A step in which a When turns true is taken again, up to that instant.
class RungeKutta final : public Engine {
 public:
  /// The rates of a stage are read once this share of the step has passed, and have this weight.
  struct Stage {
    double share;
    double weight;

    [[nodiscard]] double time(double begin, double end, double length) const {
      return share < 1 ? begin + share * length : end;
    }
  };
  static constexpr std::array stages{Stage{0, 1}, Stage{0.5, 2}, Stage{0.5, 2}, Stage{1, 1}};
  static constexpr double total_weight = 6;

  /// Exits at r for each member put the eigenvalues of a linear model within r of -r, and a step h
  /// is stable on that disc while r h is below 1.39. So a step may take out at most this many times
  /// a count, by the rates at its start.
  static constexpr double most_turnover = 1.35;

  RungeKutta(State& state, double dt);

  void start() override;
  Outcome advance(double until, Budget& budget) override;
  void save(Writer& writer) const override { grid_.save(writer); }
  void load(Reader& reader) override;
  void take_over(Reader& reader) override { load(reader); }

 private:
  using Vector = std::vector<double>;

  void step(double end);
  void attempt(double end, double length);
  double first_due(double end, double length);
  void find_rates(const Vector& counts, double time, Vector& rates, bool is_trial);
  void add_up_exits(const Vector& rates);
  void move(const Vector& rates, double length);
  [[noreturn]] void fail_too_long(std::size_t count, double length, const char* what);

  Reactions reactions_;
  Flows flows_;
  CutGrid grid_;
  int cuts_ = 0;  // for Whens, since a step last reached its end
  double begin_ = 0;
  Vector start_;  // by count, as are the next two
  Vector counts_;
  Vector taken_;
  std::array<Vector, stages.size()> rates_;  // by reaction, as are the next two
  Vector weighted_rates_;
  Vector extents_;
};

}  // namespace epijump
