#include "engines/rates/force_of_infection.hpp"

#include "simd/full_product.hpp"

namespace epijump {
namespace {

/// Whether every row holds every other patch, in order.
bool is_full(const PatchMatrix& matrix) {
  const std::size_t size = matrix.size();
  if (size < smallest_full_product || matrix.value.size() != size * (size - 1)) return false;
  for (std::size_t e = 0; e < matrix.column.size(); ++e) {
    const std::size_t place = e % (size - 1);
    if (matrix.column[e] != (place < e / (size - 1) ? place : place + 1)) return false;
  }
  return true;
}

/// Multiplies by the transpose of a full matrix, with the bits of PatchMatrix::multiply.
void multiply_transpose(const PatchMatrix& matrix, std::span<const Product> products) {
  multiply_full(matrix.size(), matrix.value.data(), products);
  for (const auto [x, result] : products) {
    for (std::size_t row = 0; row < matrix.size(); ++row)
      result[row] += matrix.diagonal[row] * x[row];
  }
}

}  // namespace

Presence present_at(const Net& net, const Infection& infection, std::size_t victim,
                    std::size_t place, std::span<const double> sizes,
                    std::span<const double> infectious) {
  const double* pairs = infection.pair_probability.empty()
                            ? nullptr
                            : &infection.pair_probability[victim * net.patches];
  Presence present;
  net.mixing_columns.for_each_in_row(place, [&](std::size_t patch, double share) {
    present.crowd += share * sizes[patch];
    present.infectious += share * infectious[patch] * (pairs == nullptr ? 1 : pairs[patch]);
    ++present.patches;
  });
  return present;
}

bool hosts_visitors(const Net& net, std::size_t patch) {
  if (!net.by_visits) return false;
  const LayeredMixing& layered = net.layered;
  const PatchMatrix& guests = layered.empty() ? net.mixing_columns : layered.region_columns.front();
  const std::size_t place = layered.empty() ? patch : layered.region_of(patch);
  bool visited = false;
  guests.for_each_in_row(place, [&](std::size_t home, double share) {
    visited = visited || (home != place && share > 0);
  });
  return visited;
}

bool ForceOfInfection::mixing_is_full() {
  if (!full_) full_ = is_full(net_.mixing);
  return *full_;
}

void ForceOfInfection::find_those_present() {
  if (mixing_is_full()) {
    crowds_.resize(net_.patches);
    hazards_.resize(net_.patches);
    multiply_transpose(net_.mixing, std::array{Product{sizes_.data(), crowds_.data()},
                                               Product{infectious_.data(), hazards_.data()}});
  } else {
    net_.mixing_columns.multiply(sizes_, crowds_);
    net_.mixing_columns.multiply(infectious_, hazards_);
  }
}

void ForceOfInfection::mix(const std::vector<double>& x, std::vector<double>& force) {
  if (mixing_is_full()) {
    force.resize(net_.patches);
    multiply_transpose(net_.mixing_columns, std::array{Product{x.data(), force.data()}});
  } else {
    net_.mixing.multiply(x, force);
  }
}

void ForceOfInfection::by_visits(const Infection& infection, std::vector<double>& force) {
  const auto probability = [&](std::size_t patch) {
    return state_.patch(patch)[infection.probability.exact];
  };
  const auto hazard = [&](std::size_t place, double chance) {
    return state_.patch(place)[infection.contact_rate.exact] *
           (infection.logarithmic ? math::escape_hazard(chance) : chance);
  };
  find_those_present();
  bool alike = infection.pair_probability.empty();
  for (std::size_t place = 0; place < net_.patches; ++place) {
    hazards_[place] = apply(Op::Share, hazards_[place], crowds_[place]);
    alike = alike && probability(place) == probability(0);
  }
  if (alike) {
    for (std::size_t place = 0; place < net_.patches; ++place) {
      hazards_[place] = hazard(place, probability(0) * hazards_[place]);
    }
    mix(hazards_, force);
    return;
  }
  force.assign(net_.patches, 0);
  for (std::size_t victim = 0; victim < net_.patches; ++victim) {
    net_.mixing.for_each_in_row(victim, [&](std::size_t place, double presence) {
      if (presence == 0) return;
      const double share =
          infection.pair_probability.empty()
              ? hazards_[place]
              : apply(Op::Share,
                      present_at(net_, infection, victim, place, sizes_, infectious_).infectious,
                      crowds_[place]);
      force[victim] += presence * hazard(place, probability(victim) * share);
    });
  }
}

void ForceOfInfection::in_layers(const Infection& infection, std::vector<double>& force) {
  const std::size_t layers = infection.layers.size();
  contact_rates_.resize(layers * net_.patches);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double* row = state_.patch(patch);
    sizes_[patch] = row[infection.size];
    infectious_[patch] = row[infection.infectious];
    for (std::size_t layer = 0; layer < layers; ++layer)
      contact_rates_[layer * net_.patches + patch] = row[infection.layers[layer].exact];
  }
  layered_.compute(sizes_, infectious_, contact_rates_, force);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double* row = state_.patch(patch);
    const double susceptible = row[infection.susceptible];
    force[patch] =
        apply(Op::Gate, susceptible, force[patch] * row[infection.susceptibility] * susceptible);
    // A sum over layers or places could hide a negative contact rate in one of them.
    for (const Bounded& layer : infection.layers) {
      if (row[layer.exact] < 0) force[patch] = row[layer.exact];
    }
  }
}

void ForceOfInfection::compute(const Infection& infection, std::vector<double>& force) {
  sizes_.resize(net_.patches);
  infectious_.resize(net_.patches);
  if (!net_.layered.empty()) {
    in_layers(infection, force);
    return;
  }
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double* row = state_.patch(patch);
    sizes_[patch] = row[infection.size];
    infectious_[patch] = net_.by_visits
                             ? row[infection.infectious]
                             : apply(Op::Share, row[infection.infectious], sizes_[patch]);
  }
  if (net_.by_visits) {
    by_visits(infection, force);
  } else {
    mix(infectious_, force);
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

}  // namespace epijump
