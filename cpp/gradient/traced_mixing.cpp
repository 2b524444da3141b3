#include "gradient/traced_mixing.hpp"

namespace epijump::gradient {
namespace {

/// The one value off the diagonal, if a product is quicker by way of the total along the axis, or
/// else 0. Even for a small matrix it is, where vectors take several such totals at once.
double shared_entry(const PatchMatrix& matrix, std::size_t stride) {
  const auto& values = matrix.value;
  const bool is_level = values.size() == matrix.size() * (matrix.size() - 1) &&
                        std::ranges::adjacent_find(values, std::not_equal_to()) == values.end();
  return is_level && matrix.size() >= 4 && stride >= 4 ? values.front() : matrix.uniform;
}

void add(std::vector<Entry>& entries, std::size_t row, std::size_t column, double value) {
  entries.push_back({static_cast<std::uint32_t>(row), static_cast<std::uint32_t>(column), value});
}

}  // namespace

Value TracedMixing::product(const void* owner, std::size_t number, Value x,
                            const std::function<void(Entries&)>& list) {
  const auto [known, is_new] = matrices_.try_emplace({owner, number});
  if (is_new) {
    Entries entries;
    list(entries);
    known->second = graph_.add_matrix(std::move(entries));
  }
  return graph_.product(known->second, x);
}

Value TracedMixing::total(const std::vector<std::uint32_t>& group_of, Value summand) {
  const Value sums = product(&group_of, 0, summand, [&](Entries& entries) {
    for (std::size_t patch = 0; patch < net_.patches; ++patch)
      add(entries, group_of[patch], patch, 1);
  });
  return graph_.product(matrices_[{&group_of, 0}] ^ 1U, sums);
}

Value TracedMixing::arrivals(const Move& move, Value leavers) {
  return product(&move, 0, leavers, [&](Entries& entries) {
    const PatchMatrix& rates = move.rates;
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      for (std::size_t e = rates.row_start[patch]; e < rates.row_start[patch + 1]; ++e)
        add(entries, rates.column[e], patch,
            rates.value[e] / move.running.total(rates.entries(patch)));
    }
  });
}

Value TracedMixing::carried(std::uint32_t origin, std::uint32_t destination, Value number) {
  return product(nullptr, origin * net_.patches + destination, number, [&](Entries& entries) {
    add(entries, origin, origin, -1);
    add(entries, destination, origin, 1);
  });
}

Value TracedMixing::product(const MixingStage& stage, Value x) {
  const MixingPlan& plan = net_.mixing;
  const PatchMatrix& matrix = plan.matrix(stage);
  const std::size_t stride = plan.axis(stage).stride;
  const double shared = shared_entry(matrix, stride);
  if (shared == 0) {
    return product(&stage, 0, x, [&](Entries& entries) {
      for (std::size_t patch = 0; patch < net_.patches; ++patch) {
        plan.for_each_term(stage, patch, [&](std::size_t other, double entry) {
          add(entries, patch, other, entry);
        });
      }
    });
  }
  const auto row_of = [&](std::size_t patch) { return patch / stride % matrix.size(); };
  std::vector<std::uint32_t>& line = lines_[&stage];
  for (std::size_t patch = line.size(); patch < net_.patches; ++patch)
    line.push_back(static_cast<std::uint32_t>(patch - row_of(patch) * stride));
  const Value own =
      graph_.by_patch([&](std::size_t patch) { return matrix.diagonal[row_of(patch)]; });
  return own * x + shared * (total(line, x) - x);
}

/// As ForceOfInfection::sum_by_victim, for each victim's first place, then its second, and so on.
Value TracedMixing::force_by_victim(const Infection& infection, Value prevalence) {
  const MixingPlan& plan = net_.mixing;
  for (std::size_t victim = places_.size(); victim < net_.patches; ++victim) {
    auto& own = places_.emplace_back();
    plan.for_each_term(plan.stages.back(), victim, [&](std::size_t place, double presence) {
      if (presence != 0) own.emplace_back(place, presence);
    });
  }
  const auto count = [](const auto& own) { return own.size(); };
  const Value contact_rate = slots_[infection.contact_rates().front().exact];
  const Value crowd = product(plan.stages.front(), slots_[infection.size]);
  Value force = graph_.value(zero);
  for (std::size_t turn = 0; turn < count(std::ranges::max(places_, {}, count)); ++turn) {
    // Multiplies by a matrix whose row for each victim `list` gives, from its place and presence.
    const auto there = [&](const void* owner, std::size_t number, Value x, auto list) {
      return product(owner, 2 * turn + number, x, [&](Entries& entries) {
        for (std::size_t victim = 0; victim < net_.patches; ++victim) {
          if (turn >= places_[victim].size()) continue;
          list(victim, places_[victim][turn].first, places_[victim][turn].second,
               [&](std::size_t column, double entry) { add(entries, victim, column, entry); });
        }
      });
    };
    const auto at_place = [](auto, auto place, double, auto put) { put(place, 1); };
    const auto while_there = [](auto, auto place, double presence, auto put) {
      put(place, presence);
    };
    const auto by_pairs = [&](auto victim, auto place, double, auto put) {
      plan.for_each_term(plan.stages.front(), place, [&](std::size_t patch, double present) {
        put(patch, present * infection.pairs_of(victim, net_.patches)[patch]);
      });
    };
    const Value met = infection.pair_probability.empty()
                          ? there(&places_, 0, prevalence, at_place)
                          : share(there(&infection, 0, slots_[infection.infectious], by_pairs),
                                  there(&places_, 0, crowd, at_place));
    force = force + there(&places_, 1, contact_rate, while_there) *
                        apply(Op::Escape, slots_[infection.probability.exact] * met);
  }
  return force;
}

Value TracedMixing::rate_of(const Infection& infection) {
  const MixingPlan& plan = net_.mixing;
  const Value size = slots_[infection.size];
  const Value infectious = slots_[infection.infectious];
  const Value probability = slots_[infection.probability.exact];
  std::vector<Value> vectors(plan.vectors(), graph_.value(zero));
  vectors.front() = plan.from_prevalence ? share(infectious, size) : infectious;
  for (const MixingStage& stage : plan.stages) {
    Value met = product(stage, vectors[stage.input]);
    if (stage.per_head) met = share(met, product(stage, size));
    if (stage.has_contact_rate()) {
      const Value contact_rate =
          slots_[infection.contact_rates()[static_cast<std::size_t>(stage.contact_rate)].exact];
      graph_.require(contact_rate);
      if (infection.logarithmic &&
          !(graph_[probability.id].uniform && infection.pair_probability.empty())) {
        vectors.back() = force_by_victim(infection, met);
        break;
      }
      if (infection.logarithmic) met = apply(Op::Escape, probability * met);
      met = vectors[stage.output] + contact_rate * met;
    }
    vectors[stage.output] = met;
  }
  return vectors.back() * slots_[infection.susceptibility] * slots_[infection.susceptible];
}

}  // namespace epijump::gradient
