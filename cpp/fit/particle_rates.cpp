#include "fit/particle_rates.hpp"

namespace epijump {

ParticleRates::ParticleRates(const Net& net, ParticlePrograms& programs, std::size_t members)
    : net_(net), forces_(members) {
  for (const Transition& transition : net.transitions) {
    const Slot rate = transition.kind == Kind::Infection
                          ? add_infection(net.infections[transition.link], programs)
                      : transition.timed ? transition.exact
                                         : programs.add(transition.lower);
    arrays.push_back(programs.array_for(rate, update));
  }
}

/// Follows the stages as ForceOfInfection does.
Slot ParticleRates::add_infection(const Infection& infection, ParticlePrograms& programs) {
  const MixingPlan& plan = net_.mixing;
  const std::span<const Bounded> contact_rates = infection.contact_rates();
  constexpr Slot none = ~Slot{0};
  std::vector<Slot> vectors(plan.vectors(), none);
  vectors[0] = plan.from_prevalence ? programs.add(Op::Share, infection.infectious, infection.size)
                                    : infection.infectious;
  for (const MixingStage& stage : plan.stages) {
    Slot product = programs.add_product(stage, vectors[stage.input]);
    if (stage.per_head)
      product = programs.add(Op::Share, product, programs.add_product(stage, infection.size));
    Slot& output = vectors[stage.output];
    if (stage.has_contact_rate() && !stage.after_susceptibility) {
      if (infection.logarithmic) {
        const Slot chance = programs.add(Op::Multiply, infection.probability.exact, product);
        product = programs.add(Op::Escape, chance, chance);
      }
      const Slot contact_rate = contact_rates[static_cast<std::size_t>(stage.contact_rate)].exact;
      product = programs.add(Op::Multiply, contact_rate, product);
      if (output != none) product = programs.add(Op::Add, output, product);
    }
    output = product;
  }
  const Slot late = plan.stages.back().after_susceptibility ? contact_rates[0].exact : net_.one();
  const Slot hazard = programs.add({vectors.back(), infection.susceptibility, late});
  for (const Bounded& contact_rate : contact_rates)
    programs.require(programs.add(Op::LessEqual, programs.zero, contact_rate.exact), update);
  if (infection.logarithmic) {
    std::vector<Slot> array_of(net_.width());
    for (const Slot slot : {infection.size, infection.infectious, infection.probability.exact,
                            infection.susceptible, infection.susceptibility})
      array_of[slot] = programs.array_for(slot, update);
    for (const Bounded& contact_rate : contact_rates)
      array_of[contact_rate.exact] = programs.array_for(contact_rate.exact, update);
    by_victim_.push_back({&infection, std::move(array_of)});
  }
  return programs.add(Op::Gate, infection.susceptible,
                      programs.add(Op::Multiply, hazard, infection.susceptible));
}

void ParticleRates::sum_by_victim(const ByVictim& inputs, const Chunk& chunk) {
  const Infection& infection = *inputs.infection;
  const double* probabilities = chunk.array(inputs.array_of[infection.probability.exact]);
  if (infection.pair_probability.empty() &&
      std::equal(probabilities + chunk.lanes, probabilities + chunk.cells, probabilities))
    return;
  std::unique_ptr<ForceOfInfection>& force = forces_[chunk.member];
  if (!force) force = std::make_unique<ForceOfInfection>(net_);
  double* rates = chunk.array(arrays[infection.transition]);
  for (std::size_t lane = 0; lane < chunk.count; ++lane) {
    const auto value = [&](std::size_t patch, Slot slot) {
      return chunk.array(inputs.array_of[slot])[patch * chunk.lanes + lane];
    };
    force->compute(infection, value, value);
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      const double susceptible = value(patch, infection.susceptible);
      rates[patch * chunk.lanes + lane] =
          apply(Op::Gate, susceptible,
                force->hazard(patch, value(patch, infection.susceptibility)) * susceptible);
    }
  }
}

void ParticleRates::find(const Chunk& chunk) {
  chunk.run(update);
  for (const ByVictim& inputs : by_victim_) sum_by_victim(inputs, chunk);
}

}  // namespace epijump
