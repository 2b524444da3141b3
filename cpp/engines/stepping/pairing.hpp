#pragma once

#include <array>
#include <functional>
#include <span>
#include <vector>

#include "engines/stepping/step_grid.hpp"
#include "state/engine.hpp"

namespace epijump {

/// Fills in the agents' scores for a replicate, the same each time it is asked.
using ScoreSource = std::function<void(std::uint64_t replicate, std::span<double> scores)>;

/// Agents paired at random in each step. The net has the compartments S, I, R and the transitions
/// infection and recovery, of which only the second has a rate.
///
/// An infectious agent is first made a candidate with the highest probability that any pair has.
/// Only the candidates' partners are then drawn. The pairing is uniform and independent of who is a
/// candidate, so revealing just that part of it leaves the law unchanged.
///
/// In the event log, `patch` is the agent and `destination` its infector.
class Pairing final : public Engine {
 public:
  Pairing(State& state, double dt, const ScoreSource& source);

  void start() override;
  void restart() override;
  void before_assignment(std::size_t patch, Slot count, double value) override;
  void before_move() override { restart(); }
  Outcome advance(double until, Budget& budget) override;
  void save(Writer& writer) const override;
  void load(Reader& reader) override;
  void take_over(Reader& reader) override;

 private:
  using Agents = std::vector<std::uint32_t>;
  enum Class : std::uint8_t { Susceptible, Infectious, Recovered };

  void draw_scores();
  void load_agents(Reader& reader);
  std::uint32_t take_at(Class from, std::size_t place);
  void infect();
  void recover(double chance);
  void step(double end);

  StepGrid grid_;
  const ScoreSource& source_;
  std::vector<double> scores_;
  double highest_score_ = 0;
  std::array<Agents, 3> classes_;
  Agents candidates_;
  Agents new_cases_;
};

}  // namespace epijump
