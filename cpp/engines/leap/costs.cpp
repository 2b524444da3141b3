#include "engines/leap/costs.hpp"

#include "engines/direct/direct_lanes.hpp"
#include "engines/direct/one_patch_direct.hpp"
#include "engines/leap/formulas.hpp"

namespace epijump {

double Costs::effort(const Program& program) {
  double sum = 0;
  for (const Instruction& step : program) {
    const bool slow = step.op >= Op::Exp && step.op != Op::Escape;
    sum += slow ? 8 : 1;
  }
  return sum;
}

namespace {

double direct_step(const Net& net, const Formulas& formulas) {
  if (!net.infections.empty()) return net.mixing.layered ? 80 : 60;
  if (!OnePatchDirect::suits(net)) return 35;
  std::vector<Slot> factors;
  for (const Term& term : direct_terms(net))
    factors.insert(factors.end(), {term.count, term.factor});
  return 1.25 + 0.25 * static_cast<double>(net.transitions.size()) +
         0.2 * Costs::effort(formulas.of(factors).program);
}

}  // namespace

Costs::Costs(const Net& net, Counting counting)
    : batched(counting == Counting::InBatches),
      draw(batched ? 7 : 22),
      doubt(batched ? 22 : 45),
      caution(batched && DirectLanes::suits(net) ? 0.75 : 1) {
  const Formulas formulas(net);
  const double instructions = effort(formulas.of(formulas.rate_slots()).program);
  const auto patches = static_cast<double>(net.patches);
  const auto entries = static_cast<double>(net.mixing.entries);
  const auto infections = static_cast<double>(net.infections.size());
  auto routes = static_cast<double>(net.channels());
  for (const Move& move : net.moves)
    routes += static_cast<double>(move.rates.value.size()) - patches;

  step = direct_step(net, formulas);
  const double mixing = 20 * patches + (batched ? entries / 4 : entries);
  bounding = 30 + 10 * routes + 4 * patches * instructions + infections * mixing;
  leap = (batched ? 130 : 30) + bounding + draw * routes;
  const bool uniform =
      infections > 0 && !net.mixing.layered && net.mixing.regions.layers.front().uniform > 0;
  source = 20 + (uniform ? patches : entries / patches) * (batched ? 0.5 : 1);
  // A review, and the stop that it needs, then add a part or two in a hundred.
  steps_between_reviews =
      static_cast<Budget>(std::max((batched ? 70 : 100) * leap / step, batched ? 8192.0 : 16384.0));
}

}  // namespace epijump
