#include "engines/flat/force_writer.hpp"

namespace epijump {

Slot ForceWriter::value(const Sum& sum) {
  if (sum.empty()) return row_.literal(0);
  Slot total = row_.product(sum.front().weight, sum.front().operand);
  for (const Part& part : std::span(sum).subspan(1))
    total = row_.result(Op::Add, total, row_.product(part.weight, part.operand));
  return total;
}

void ForceWriter::add(Sum& into, const Sum& sum, Slot factor) {
  if (!steady(factor)) {
    into.push_back({row_.one(), row_.product(factor, value(sum))});
    return;
  }
  for (const Part& part : sum) {
    const Slot weight = row_.product(part.weight, factor);
    const auto same = std::ranges::find(into, part.operand, &Part::operand);
    if (same == into.end()) {
      into.push_back({weight, part.operand});
    } else {
      same->weight = row_.result(Op::Add, same->weight, weight);
    }
  }
}

ForceWriter::Sum ForceWriter::share(const Sum& sum, Slot divisor) {
  if (!steady(divisor)) return only(row_.result(Op::Share, value(sum), divisor));
  Sum shared = sum;
  for (Part& part : shared) part.weight = row_.result(Op::Share, part.weight, divisor);
  return shared;
}

template <class Entry>
ForceWriter::Sum ForceWriter::mixed(const PatchMatrix& matrix, std::size_t row, Entry entry) {
  Sum sum;
  matrix.for_each_in_row(row, [&](std::size_t column, double weight) {
    if (weight > 0) add(sum, entry(column), row_.literal(weight));
  });
  return sum;
}

/// Rounding could make the difference of two bounds negative.
Slot ForceWriter::excess(Slot upper, Slot lower) {
  return row_.result(Op::Max, row_.result(Op::Subtract, upper, lower), row_.literal(0));
}

/// A force rises with each of its factors while none is negative, so their bounds give its own.
Slot ForceWriter::bound(std::size_t patch, const Bounded& quantity, Side side) {
  const Slot exact = row_.of(patch, quantity.exact);
  if (!row_.reads_time(exact)) return side == Side::Spread ? row_.literal(0) : exact;
  if (side == Side::Exact) return exact;
  const Slot upper = row_.of(patch, quantity.upper);
  if (side == Side::Upper) return upper;
  const Slot lower = row_.result(Op::Max, row_.of(patch, quantity.lower), row_.literal(0));
  return side == Side::Lower ? lower : excess(upper, lower);
}

ForceWriter::Sum ForceWriter::prevalence(std::size_t patch) {
  const Sum infectious = only(row_.of(patch, infection_.infectious));
  return share(infectious, row_.of(patch, infection_.size));
}

template <class PatchOf>
ForceWriter::Sum ForceWriter::prevalence_at(const PatchMatrix& visitors, std::size_t place,
                                            PatchOf patch_of, const double* pairs) {
  const Sum infectious = mixed(visitors, place, [&](std::size_t column) {
    const Slot weight = row_.literal(pairs == nullptr ? 1 : pairs[column]);
    return Sum{{weight, row_.of(patch_of(column), infection_.infectious)}};
  });
  const Sum crowd = mixed(visitors, place, [&](std::size_t column) {
    return only(row_.of(patch_of(column), infection_.size));
  });
  return share(infectious, value(crowd));
}

ForceWriter::Sums ForceWriter::by_visits() {
  const std::vector<double>& pairs = infection_.pair_probability;
  Sums met(net_.patches);
  Sums forces(net_.patches);
  for (std::size_t victim = 0; victim < net_.patches; ++victim) {
    for (std::size_t place = 0; place < net_.patches && (victim == 0 || !pairs.empty()); ++place) {
      met[place] = prevalence_at(net_.mixing_columns, place, std::identity(),
                                 pairs.empty() ? nullptr : &pairs[victim * net_.patches]);
    }
    forces[victim] = mixed(net_.mixing, victim, [&](std::size_t place) {
      Sum each_contact = met[place];
      if (infection_.logarithmic) {
        const Slot probability =
            bound(victim, infection_.probability, side_ == Side::Spread ? Side::Lower : side_);
        const Slot chance = row_.product(probability, value(met[place]));
        each_contact = only(row_.result(Op::Escape, chance, chance));
      }
      Sum hazard;
      add(hazard, each_contact, contacts(place, infection_.contact_rate));
      return hazard;
    });
  }
  return forces;
}

ForceWriter::Sums ForceWriter::by_contacts() {
  Sums forces(net_.patches);
  for (std::size_t victim = 0; victim < net_.patches; ++victim)
    forces[victim] = mixed(net_.mixing, victim, [&](std::size_t met) { return prevalence(met); });
  return forces;
}

ForceWriter::Sums ForceWriter::over_regions(const PatchMatrix& matrix, const Sums& by_patch) {
  const LayeredMixing& mixing = net_.layered;
  Sums sums(net_.patches);
  mixing.for_each_patch([&](std::size_t region, std::size_t group, std::size_t patch) {
    sums[patch] = mixed(matrix, region,
                        [&](std::size_t other) { return by_patch[mixing.patch(other, group)]; });
  });
  return sums;
}

void ForceWriter::add_groups(Sums& hazards, const Sums& met, std::size_t first_layer) {
  const LayeredMixing& mixing = net_.layered;
  for (std::size_t layer = 0; layer < mixing.groups.size(); ++layer) {
    mixing.for_each_patch([&](std::size_t region, std::size_t group, std::size_t patch) {
      const Sum contacted = mixed(mixing.groups[layer], group, [&](std::size_t other) {
        return met[mixing.patch(region, other)];
      });
      add(hazards[patch], contacted, contacts(patch, infection_.layers[first_layer + layer]));
    });
  }
}

ForceWriter::Sums ForceWriter::in_layers() {
  const LayeredMixing& mixing = net_.layered;
  Sums prevalences(net_.patches);
  mixing.for_each_patch([&](std::size_t region, std::size_t group, std::size_t patch) {
    const auto patch_of = [&](std::size_t other) { return mixing.patch(other, group); };
    prevalences[patch] = net_.by_visits
                             ? prevalence_at(mixing.region_columns[0], region, patch_of, nullptr)
                             : prevalence(patch);
  });
  Sums hazards(net_.patches);
  if (net_.by_visits) {
    add_groups(hazards, prevalences, 0);
    return over_regions(mixing.regions[0], hazards);
  }
  for (std::size_t layer = 0; layer < mixing.regions.size(); ++layer) {
    add_groups(hazards, over_regions(mixing.regions[layer], prevalences),
               layer * mixing.groups.size());
  }
  return hazards;
}

std::vector<ForceWriter::Force> ForceWriter::write(Side side) {
  side_ = side;
  const bool layered = !net_.layered.empty();
  const bool by_victim = !layered && !net_.by_visits;
  Sums sums;
  if (layered) {
    sums = in_layers();
  } else {
    sums = by_victim ? by_contacts() : by_visits();
  }
  std::vector<Force> forces;
  forces.reserve(net_.patches);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    Slot scale = row_.of(patch, infection_.susceptibility);
    if (by_victim) scale = row_.product(scale, contacts(patch, infection_.contact_rate));
    forces.push_back({scale, value(sums[patch])});
  }
  return forces;
}

std::vector<ForceWriter::Force> ForceWriter::write_gap(const std::vector<Force>& lower) {
  // A force is linear in the contact rates, but not in the probability.
  if (!row_.reads_time(row_.of(0, infection_.probability.exact))) return write(Side::Spread);
  std::vector<Force> forces = write(Side::Upper);  // by visits, so with the scales of `lower`
  for (std::size_t patch = 0; patch < net_.patches; ++patch)
    forces[patch].sum = excess(forces[patch].sum, lower[patch].sum);
  return forces;
}

}  // namespace epijump
