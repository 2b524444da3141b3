#pragma once

#include "engines/rates/reactions.hpp"
#include "state/engine.hpp"

namespace epijump {

/// The chemical Langevin equation, by Euler-Maruyama steps of at most dt. Each reaction's extent in
/// a step is cut so that no count goes negative, which keeps every conserved total.
class Langevin final : public Engine {
 public:
  Langevin(State& state, double dt);

  Outcome advance(double until, Budget& budget) override;

 private:
  void step(double end);

  Reactions reactions_;
  double dt_;
  std::vector<double> counts_;
  std::vector<double> rates_;
};

}  // namespace epijump
