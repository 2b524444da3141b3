#include "engines/factory.hpp"

#include "engines/exact/flat_direct.hpp"
#include "engines/exact/next_reaction.hpp"
#include "engines/exact/tree_direct.hpp"
#include "engines/ode/ode.hpp"
#include "engines/stepping/discrete_chain.hpp"
#include "engines/stepping/langevin.hpp"
#include "engines/stepping/tau_leap.hpp"

namespace epijump {
namespace {

std::unique_ptr<Engine> make_direct(State& state, Restarts restarts) {
  if (FlatDirect::suits(state.net)) return std::make_unique<FlatDirect>(state);
  return std::make_unique<TreeDirect>(state, restarts);
}

}  // namespace

std::unique_ptr<Engine> make_engine(State& state, const Settings& settings) {
  switch (settings.method) {
    case Method::Direct: return make_direct(state, Restarts::Everywhere);
    case Method::LocalDirect: return make_direct(state, Restarts::Locally);
    case Method::NextReaction:
      return std::make_unique<NextReaction>(state, settings.ages, settings.clock_limit,
                                            Restarts::Everywhere);
    case Method::LocalNextReaction:
      return std::make_unique<NextReaction>(state, settings.ages, settings.clock_limit,
                                            Restarts::Locally);
    case Method::Tau:
      return std::make_unique<TauLeap>(state, settings.epsilon,
                                       make_direct(state, Restarts::Locally));
    case Method::Ode:
      return std::make_unique<Ode>(state, settings.relative_tolerance, settings.absolute_tolerance);
    case Method::Sde: return std::make_unique<Langevin>(state, settings.dt);
    case Method::Dtmc: return std::make_unique<DiscreteChain>(state, settings.dt);
    case Method::Pairing: return std::make_unique<Pairing>(state, settings.dt, settings.scores);
  }
  throw std::logic_error("unknown method");
}

}  // namespace epijump
