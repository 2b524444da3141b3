#pragma once

#include "engines/rates/reactions.hpp"
#include "engines/stepping/step_grid.hpp"
#include "state/engine.hpp"

namespace epijump {

/// The discrete-time Markov chain: in each step at most one reaction fires, each with probability
/// dt times its rate at the start of the step. Runs of empty steps are skipped geometrically.
class DiscreteChain final : public Engine {
 public:
  DiscreteChain(State& state, double dt);

  void start() override { grid_.start(state_.time); }
  Outcome advance(double until, Budget& budget) override;
  void save(Writer& writer) const override { grid_.save(writer); }
  void load(Reader& reader) override { grid_.load(reader, state_.time); }
  void take_over(Reader& reader) override { grid_.take_over(reader, state_.time); }

 private:
  double chance_of_firing();
  void fire(double target);

  Reactions reactions_;
  StepGrid grid_;
  std::vector<double> counts_;
  std::vector<double> rates_;
};

}  // namespace epijump
