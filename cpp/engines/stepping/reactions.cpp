#include "engines/stepping/reactions.hpp"

namespace epijump {

Reactions::Reactions(State& state, bool continuous)
    : state_(state), net_(state.net), continuous_(continuous), forces_(net_.infections.size()) {
  for (std::uint32_t patch = 0; patch < net_.patches; ++patch) {
    for (std::uint32_t index = 0; index < net_.transitions.size(); ++index) {
      if (net_.transitions[index].kind != Kind::Move) {
        append({index, patch, patch, 1});
        continue;
      }
      const auto& [rates, running] = net_.moves[net_.transitions[index].link];
      const std::size_t end = rates.row_start[patch + 1];
      for (std::size_t e = rates.row_start[patch]; e < end; ++e) {
        append(
            {index, patch, rates.column[e], rates.value[e] / running.total(rates.entries(patch))});
      }
    }
  }
}

void Reactions::append(const Reaction& reaction) {
  list_.push_back(reaction);
  for (const Change& change : net_.transitions[reaction.transition].changes) {
    changes_.push_back({reaction.patch * net_.counts() + change.slot, change.amount});
    if (reaction.destination != reaction.patch) {
      changes_.push_back({reaction.destination * net_.counts() + change.slot, 1});
    }
  }
  first_change_.push_back(changes_.size());
}

double Reactions::cost() const {
  const auto pairs = static_cast<double>(net_.mixing.value.size() * net_.infections.size());
  return 1 + static_cast<double>(size()) / 4 + pairs / 20;
}

void Reactions::read(std::span<double> counts) const {
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    std::copy_n(state_.patch(patch), net_.counts(), &counts[patch * net_.counts()]);
  }
}

void Reactions::place(std::span<const double> counts, double time, std::size_t patch) {
  double* row = state_.patch(patch);
  const double* from = &counts[patch * net_.counts()];
  double total = 0;
  // An ODE solver's trial values can dip just below zero.
  for (Slot count = 0; count < net_.counts(); ++count)
    total += row[count] = math::greater(from[count], 0);
  row[net_.total()] = total;
  row[net_.time()] = time;
  execute(net_.state_program, row);
}

void Reactions::commit(std::span<const double> counts, double time) {
  state_.time = time;
  state_.alarms.clear();
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    place(counts, time, patch);
    state_.check_alarm(patch);
    if (state_.patch(patch)[net_.total()] < (continuous_ ? math::largest : count_limit)) continue;
    const auto growing =
        std::ranges::max_element(net_.transitions, {}, [&](const Transition& each) {
          return each.growth > 0 ? each.lower.value(state_.patch(patch)) : -1;
        });
    state_.fail_overflow(static_cast<std::uint32_t>(growing - net_.transitions.begin()), patch);
  }
}

double Reactions::paired_chance(const Infection& infection, std::size_t victim,
                                std::size_t place) const {
  const double* pairs = &infection.pair_probability[victim * net_.patches];
  double sum = 0;
  net_.mixing_columns.for_each_in_row(place, [&](std::size_t patch, double presence) {
    sum += presence * infectious_[patch] * pairs[patch];
  });
  return apply(Op::Share, sum, crowds_[place]);
}

void Reactions::compute_force_by_visits(const Infection& infection, std::vector<double>& force) {
  const auto probability = [&](std::size_t patch) {
    return state_.patch(patch)[infection.probability.exact];
  };
  const auto hazard = [&](std::size_t place, double chance) {
    return state_.patch(place)[infection.contact_rate.exact] *
           (infection.logarithmic ? math::escape_hazard(chance) : chance);
  };
  net_.mixing_columns.multiply(sizes_, crowds_);
  net_.mixing_columns.multiply(infectious_, hazards_);
  bool alike = infection.pair_probability.empty();
  for (std::size_t place = 0; place < net_.patches; ++place) {
    hazards_[place] = apply(Op::Share, hazards_[place], crowds_[place]);
    alike = alike && probability(place) == probability(0);
  }
  if (alike) {
    for (std::size_t place = 0; place < net_.patches; ++place) {
      hazards_[place] = hazard(place, probability(0) * hazards_[place]);
    }
    net_.mixing.multiply(hazards_, force);
    return;
  }
  force.assign(net_.patches, 0);
  for (std::size_t victim = 0; victim < net_.patches; ++victim) {
    net_.mixing.for_each_in_row(victim, [&](std::size_t place, double presence) {
      if (presence == 0) return;
      const double share = infection.pair_probability.empty()
                               ? hazards_[place]
                               : paired_chance(infection, victim, place);
      force[victim] += presence * hazard(place, probability(victim) * share);
    });
  }
}

void Reactions::compute_force(const Infection& infection, std::vector<double>& force) {
  sizes_.resize(net_.patches);
  infectious_.resize(net_.patches);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double* row = state_.patch(patch);
    sizes_[patch] = row[infection.size];
    infectious_[patch] = net_.by_visits
                             ? row[infection.infectious]
                             : apply(Op::Share, row[infection.infectious], sizes_[patch]);
  }
  if (net_.by_visits) {
    compute_force_by_visits(infection, force);
  } else {
    net_.mixing.multiply(infectious_, force);
  }
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double* row = state_.patch(patch);
    const double contact_rate = row[infection.contact_rate.exact];
    const double rate =
        force[patch] * row[infection.susceptibility] * (net_.by_visits ? 1 : contact_rate);
    // A sum over places could hide a negative contact rate in one of them.
    force[patch] = contact_rate < 0 ? contact_rate
                                    : apply(Op::Gate, row[infection.susceptible],
                                            rate * row[infection.susceptible]);
  }
}

std::size_t Reactions::rates_as_placed(std::span<double> rates) {
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    execute(net_.instant_program, state_.patch(patch));
  }
  for (std::size_t index = 0; index < forces_.size(); ++index)
    compute_force(net_.infections[index], forces_[index]);
  std::size_t invalid = size();
  for (std::size_t index = list_.size(); index-- > 0;) {
    const Reaction& reaction = list_[index];
    const Transition& transition = net_.transitions[reaction.transition];
    const double* row = state_.patch(reaction.patch);
    double& rate = rates[index];
    if (transition.kind == Kind::Infection) {
      rate = forces_[transition.link][reaction.patch];
    } else {
      rate =
          transition.timed ? row[transition.exact] : transition.lower.value(row) * reaction.share;
    }
    if (math::is_rate(rate)) continue;
    // A rate such as X (X - 1) is negative between whole numbers, where its inputs are missing.
    if (state_.lacks_inputs(reaction.transition, reaction.patch)) {
      rate = 0;
    } else {
      invalid = index;
    }
  }
  return invalid;
}

void Reactions::evaluate_state(double time, std::span<double> rates) {
  for (std::size_t patch = 0; patch < net_.patches; ++patch)
    state_.patch(patch)[net_.time()] = time;
  const std::size_t invalid = rates_as_placed(rates);
  if (invalid == size()) return;
  state_.time = time;
  state_.fail_rate(list_[invalid].transition, list_[invalid].patch, rates[invalid]);
}

void Reactions::evaluate_checked(std::span<const double> counts, double time,
                                 std::span<double> rates) {
  for (std::size_t patch = 0; patch < net_.patches; ++patch) place(counts, time, patch);
  evaluate_state(time, rates);
}

}  // namespace epijump
