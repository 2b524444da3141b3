#include "engines/rates/reactions.hpp"

namespace epijump {

Reactions::Reactions(State& state, bool continuous)
    : state_(state),
      net_(state.net),
      continuous_(continuous),
      force_(net_),
      forces_(net_.infections.size()) {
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
  const auto pairs = static_cast<double>(net_.mixing.entries * net_.infections.size());
  return 1 + static_cast<double>(size()) / 4 + pairs / 20;
}

void Reactions::read(std::span<double> counts) const {
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    std::copy_n(state_.patch(patch), net_.counts(), &counts[patch * net_.counts()]);
  }
}

void Reactions::add_up_chains(std::span<double> counts) const {
  for (const Chain& chain : net_.chains) {
    for (std::size_t first = 0; first < dimension(); first += net_.counts())
      counts[first + chain.count] = math::greater(chain.added_up(&counts[first]), 0);
  }
}

[[gnu::always_inline]] inline void Reactions::write_counts(std::span<const double> counts,
                                                           double time, std::size_t patch) {
  double* slots = state_.patch(patch);
  const double* from = &counts[patch * net_.counts()];
  double total = 0;
  // An ODE solver's trial values can dip just below zero.
  for (Slot count = 0; count < net_.visible; ++count)
    total += slots[count] = math::greater(from[count], 0);
  for (Slot count = net_.visible; count < net_.counts(); ++count) {
    // The firings of an SDE can add up to less than zero.
    const bool is_signed = !net_.integrated && count >= net_.counts() - net_.counters;
    slots[count] = is_signed ? from[count] : math::greater(from[count], 0);
  }
  slots[net_.total()] = total;
  slots[net_.time()] = time;
}

void Reactions::place(std::span<const double> counts, double time, std::size_t patch) {
  write_counts(counts, time, patch);
  execute(net_.state_program, state_.patch(patch));
}

void Reactions::place_all(std::span<const double> counts, double time) {
  if (!net_.watches_totals) {
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      write_counts(counts, time, patch);
      execute(net_.state_program, state_.patch(patch));
    }
    return;
  }
  for (std::size_t patch = 0; patch < net_.patches; ++patch) write_counts(counts, time, patch);
  state_.totals.share(state_.slots.data(), true);
  ++placings_;
  for (const Boundary& boundary : net_.boundaries) {
    for (std::size_t patch = 0; patch < boundary.leader.size(); ++patch)
      state_.patch(patch)[boundary.weight] = state_.patch(boundary.leader[patch])[boundary.weight];
  }
  for (std::size_t patch = 0; patch < net_.patches; ++patch)
    execute(net_.state_program, state_.patch(patch));
}

void Reactions::commit(std::span<const double> counts, double time) {
  state_.time = time;
  state_.alarms.clear();
  place_all(counts, time);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    state_.check_alarm(patch);
    if (state_.patch(patch)[net_.total()] < (continuous_ ? math::largest : count_limit)) continue;
    const auto growing =
        std::ranges::max_element(net_.transitions, {}, [&](const Transition& transition) {
          return transition.growth > 0 ? transition.lower.value(state_.patch(patch)) : -1;
        });
    state_.fail_overflow(static_cast<std::uint32_t>(growing - net_.transitions.begin()), patch);
  }
}

bool Reactions::rates_by_transition(std::span<double> rates) const {
  const std::size_t transitions = net_.transitions.size();
  bool valid = true;
  for (std::size_t index = 0; index < transitions; ++index) {
    const auto fill = [&](auto rate_in) {
      for (std::size_t patch = 0; patch < net_.patches; ++patch)
        valid &= math::is_rate(rates[patch * transitions + index] = rate_in(patch));
    };
    const Transition& transition = net_.transitions[index];
    if (transition.kind == Kind::Infection) {
      fill([&](std::size_t patch) { return forces_[transition.link][patch]; });
    } else if (transition.timed) {
      fill([&](std::size_t patch) { return state_.patch(patch)[transition.exact]; });
    } else {
      fill([&](std::size_t patch) { return transition.lower.value(state_.patch(patch)); });
    }
  }
  return valid;
}

std::size_t Reactions::rates_as_placed(std::span<double> rates) {
  for (std::size_t patch = 0; !net_.instant_program.empty() && patch < net_.patches; ++patch) {
    execute(net_.instant_program, state_.patch(patch));
  }
  for (std::size_t index = 0; index < forces_.size(); ++index)
    force_.find_rates(net_.infections[index], state_, forces_[index]);
  if (net_.patches > 4 && net_.moves.empty() && rates_by_transition(rates)) return size();
  std::size_t invalid = size();
  for (std::size_t index = list_.size(); index-- > 0;) {
    const Reaction& reaction = list_[index];
    const Transition& transition = net_.transitions[reaction.transition];
    const double* slots = state_.patch(reaction.patch);
    double& rate = rates[index];
    if (transition.kind == Kind::Infection) {
      rate = forces_[transition.link][reaction.patch];
    } else {
      rate = transition.timed ? slots[transition.exact]
                              : transition.lower.value(slots) * reaction.share;
    }
    if (math::is_rate(rate)) continue;
    // A rate such as X (X - 1) is negative between whole numbers, where its inputs are missing.
    // A negative contact rate, though, also lowers the force on any visitors.
    const bool felt_by_visitors = transition.kind == Kind::Infection && rate < 0 &&
                                  net_.mixing.hosts_visitors(reaction.patch);
    if (!felt_by_visitors && state_.lacks_inputs(reaction.transition, reaction.patch)) {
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
  place_all(counts, time);
  evaluate_state(time, rates);
}

}  // namespace epijump
