// The bounds of LayeredSampler: references, factors and the tables built from them. The sampler is
// exact only if each true rate is at most its bound, so here is why it is.
//
// Let k, j and r be regions and a and b groups. In one layer, with the groups' matrix C, the
// infectious of (k, b) infect those of (r, a) at the rate
//
//     by contacts M:           (I_kb / N_kb) M_rk  C_ab κ_ra X_ra,
//     by visits ρ, at place j: (I_kb / N_kb) h_kjb C_ab κ_ja ρ_rj X_ra.
//
// Here κ is the contact rate times the layer's weight, X the exposure (the susceptibles times their
// susceptibility), and h_kjb = ρ_kj N_kb / Σ_m ρ_mj N_mb the infector's patch's share of the crowd.
// With references marked *, fit_factors() chooses factors f, and covers() keeps them, so that
//
//   1. κ ≤ f_contact κ* in every patch and layer, throughout the window.
//   2. X ≤ f_exposure X* in every patch.
//   3. least ≤ N ≤ most in every patch. So the visitors V_jb = Σ_{m≠j} ρ_mj N_mb are at least
//      V*_jb, the same sum over `least`. Under uniform coupling they are also ρ times the group's
//      total less N_jb, so the total has a reference too, and V* is the greater of the two bounds.
//
// At home, h = ρ_jj N_jb / (ρ_jj N_jb + V_jb) rises with N and falls with V, so `most` and V* bound
// it. Away, h ≤ min(1, ρ_kj most_kb / D_jb), where D_jb = ρ_jj least_jb + V*_jb. Uniform coupling
// needs a product of one term in k and one in j, and that minimum is at most
// max(most_kb, 1) ρ / max(D_jb, ρ). These three are most_share().
//
// Each factor of the bound links just two neighbours in the chain k, j, a, r, so it is summed from
// the far end: over r in `homes_`, over a in `groups_`, over the groups' layers in `layer_sums_`,
// and over j in `places_`. What is left, times the factors, is the weight of I_kb / N_kb.

#include "engines/rates/infection_bounds.hpp"
#include "engines/rates/layered_sampler.hpp"
#include "frozen/constants.hpp"
#include "frozen/layered.hpp"

namespace epijump {

LayeredSampler::LayeredSampler(State& state, const Infection& infection)
    : state_(state),
      net_(state.net),
      mixing_(net_.layered),
      infection_(infection),
      patches_(net_.patches),
      sizes_(net_.patches),
      totals_(mixing_.group_count),
      most_contact_rates_(net_.patches * mixing_.layers()),
      patience_(frozen::layered::rejections_before_rebuilding(
          static_cast<double>(net_.patches), static_cast<double>(mixing_.entries))),
      layer_sums_(most_contact_rates_.size()) {
  mixing_.for_each_patch([&](std::size_t region, std::size_t group, std::size_t patch) {
    patches_[patch].region = static_cast<std::uint32_t>(region);
    patches_[patch].group = static_cast<std::uint32_t>(group);
  });
  using enum Hops::Weights;
  for (const PatchMatrix& layer : net_.by_visits ? mixing_.regions : mixing_.region_columns) {
    places_.emplace_back(layer, mixing_.group_count, net_.by_visits ? ByHop : ByTarget);
    for (const PatchMatrix& groups : mixing_.group_columns)
      groups_.emplace_back(groups, mixing_.region_count, ByTarget);
  }
  if (net_.by_visits) homes_.emplace(mixing_.region_columns.front(), mixing_.group_count, ByTarget);
}

void LayeredSampler::check(std::size_t patch) const {
  const InfectionCheck values{state_, infection_, patch};
  values.require_rate("contact rate", infection_.contact_rate.upper);
  for (const Bounded& layer : infection_.layers)
    values.require_rate("contact rate times a layer's weight", layer.upper);
  values.require_rate("infectious count", infection_.infectious);
  values.require_rate("susceptibility", infection_.susceptibility);
  values.require_size();
}

bool LayeredSampler::fits_size(const Patch& known) const {
  const Total& total = totals_[known.group];
  return known.size >= known.least_size && known.size <= known.most_size &&
         (total.least == 0 || total.size >= total.least);
}

bool LayeredSampler::notes_size(Patch& known, double size) {
  totals_[known.group].size += size - known.size;
  set_size(known, size);
  return fits_size(known);
}

bool LayeredSampler::covers_contact_rates(std::size_t patch) const {
  const double* row = state_.patch(patch);
  const double* most = &most_contact_rates_[patch * groups_.size()];
  return std::ranges::all_of(infection_.layers, [&](const Bounded& layer) {
    return row[layer.upper] >= 0 && row[layer.upper] <= contact_factor_ * *most++;
  });
}

bool LayeredSampler::covers_new_values(std::size_t patch) {
  check(patch);
  return covers(patch) && covers_contact_rates(patch);
}

void LayeredSampler::read_sizes() {
  for (Total& total : totals_) total.size = 0;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    check(patch);
    Patch& known = patches_[patch];
    set_size(known, state_.patch(patch)[infection_.size]);
    totals_[known.group].size += known.size;
  }
}

void LayeredSampler::rebuild() {
  read_sizes();
  double* most_contact_rate = most_contact_rates_.data();
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double* row = state_.patch(patch);
    Patch& known = patches_[patch];
    const double spread = infection_.constant_size ? 0 : frozen::layered::size_spread(known.size);
    // By contacts the bound does not depend on the sizes.
    known.least_size = homes_ ? std::max(known.size - spread, 0.0) : 0;
    known.most_size = homes_ ? known.size + spread : math::largest;
    const double susceptible = row[infection_.susceptible];
    const double room = susceptible <= known.size ? known.size + spread : math::largest;
    known.most_exposure =
        std::min(frozen::layered::most_susceptible(susceptible, known.size), room) *
        row[infection_.susceptibility];
    for (const Bounded& layer : infection_.layers) *most_contact_rate++ = row[layer.upper];
  }
  const bool uniform = homes_ && mixing_.regions.front().uniform > 0;
  for (Total& total : totals_)
    total.least = uniform ? std::max(frozen::layered::least_total(total.size), 0.0) : 0;
  waste_ = 0;
  build_tables();
}

double LayeredSampler::least_crowd(const Patch& place) const {
  return mixing_.regions.front().diagonal[place.region] * place.least_size + place.least_visitors;
}

double LayeredSampler::most_share(const Patch& source, const Patch& place, double presence) const {
  const double uniform = mixing_.regions.front().uniform;
  if (uniform > 0 && &source != &place)
    return std::max(source.most_size, 1.0) * (uniform / std::max(least_crowd(place), uniform));
  const double present = presence * source.most_size;
  if (present == 0) return 0;
  return present / (&source == &place ? present + place.least_visitors
                                      : std::max(least_crowd(place), present));
}

void LayeredSampler::build_visitors() {
  const PatchMatrix& columns = mixing_.region_columns.front();
  std::vector<double> least(mixing_.region_count);
  std::vector<double> most(mixing_.region_count);
  std::vector<double> least_visitors;
  std::vector<double> most_visitors;
  for (std::size_t group = 0; group < mixing_.group_count; ++group) {
    for (std::size_t region = 0; region < mixing_.region_count; ++region) {
      least[region] = patches_[mixing_.patch(region, group)].least_size;
      most[region] = patches_[mixing_.patch(region, group)].most_size;
    }
    columns.multiply_off_diagonal(least, least_visitors);
    columns.multiply_off_diagonal(most, most_visitors);
    for (std::size_t region = 0; region < mixing_.region_count; ++region) {
      Patch& place = patches_[mixing_.patch(region, group)];
      // The second bound serves many small patches, each of which may become empty.
      place.least_visitors = std::max(least_visitors[region],
                                      columns.uniform * (totals_[group].least - place.most_size));
      place.most_visitors = most_visitors[region];
    }
  }
}

/// Returns, by patch, a bound on the exposure of its group in its region, wherever they live.
std::vector<double> LayeredSampler::build_homes() {
  std::vector<double> exposed(net_.patches);
  std::ranges::transform(patches_, exposed.begin(), &Patch::most_exposure);
  if (!homes_) return exposed;
  std::vector<double> targets(mixing_.region_count);
  for (std::size_t group = 0; group < mixing_.group_count; ++group) {
    for (std::size_t region = 0; region < mixing_.region_count; ++region)
      targets[region] = exposed[mixing_.patch(region, group)];
    homes_->fill(group, targets);
    for (std::size_t region = 0; region < mixing_.region_count; ++region)
      exposed[mixing_.patch(region, group)] = homes_->total(group, region);
  }
  return exposed;
}

void LayeredSampler::build_groups(std::size_t region_layer, const std::vector<double>& exposed) {
  std::vector<double> targets(mixing_.group_count);
  for (std::size_t each = 0; each < mixing_.groups.size(); ++each) {
    const std::size_t layer = region_layer * mixing_.groups.size() + each;
    for (std::size_t region = 0; region < mixing_.region_count; ++region) {
      for (std::size_t group = 0; group < mixing_.group_count; ++group) {
        const std::size_t host = mixing_.patch(region, group);
        targets[group] = most_contact_rates_[host * groups_.size() + layer] * exposed[host];
      }
      groups_[layer].fill(region, targets);
      for (std::size_t group = 0; group < mixing_.group_count; ++group) {
        double* sums = &layer_sums_[sums_at(region_layer, mixing_.patch(region, group))];
        sums[each] = (each == 0 ? 0 : sums[each - 1]) + groups_[layer].total(region, group);
      }
    }
  }
}

void LayeredSampler::build_places(std::size_t region_layer) {
  Hops& places = places_[region_layer];
  const double uniform = mixing_.regions.front().uniform;
  std::vector<double> targets(mixing_.region_count);
  for (std::size_t group = 0; group < mixing_.group_count; ++group) {
    const auto in = [&](std::size_t region) -> Patch& {
      return patches_[mixing_.patch(region, group)];
    };
    for (std::size_t region = 0; region < mixing_.region_count; ++region) {
      targets[region] = layer_sums_[sums_at(region_layer, mixing_.patch(region, group)) +
                                    mixing_.groups.size() - 1];
    }
    if (homes_) {
      places.fill(
          group,
          [&](std::size_t from, std::size_t to, double presence) {
            return most_share(in(from), in(to), presence) * targets[to];
          },
          [&](std::size_t from) { return std::max(in(from).most_size, 1.0); },
          [&](std::size_t to) {
            return uniform / std::max(least_crowd(in(to)), uniform) * targets[to];
          });
    } else {
      places.fill(group, targets);
    }
    for (std::size_t region = 0; region < mixing_.region_count; ++region)
      in(region).weight += places.total(group, region);
  }
}

void LayeredSampler::build_tables() {
  if (homes_) build_visitors();
  const std::vector<double> exposed = build_homes();
  for (Patch& known : patches_) known.weight = 0;
  for (std::size_t region_layer = 0; region_layer < places_.size(); ++region_layer) {
    build_groups(region_layer, exposed);
    build_places(region_layer);
  }
}

/// False if it takes new references.
bool LayeredSampler::fit_factors() {
  read_sizes();
  double exposure_need = 0;
  double contact_need = 0;
  const double* most_contact_rate = most_contact_rates_.data();
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    if (!fits_size(patches_[patch])) return false;
    const double* row = state_.patch(patch);
    exposure_need =
        std::max(exposure_need, factor_needed(exposure(row), patches_[patch].most_exposure));
    for (const Bounded& layer : infection_.layers)
      contact_need = std::max(contact_need, factor_needed(row[layer.upper], *most_contact_rate++));
  }
  // A quotient rounds to 1 only if it is 1, so these leave no value just above its bound.
  exposure_factor_ = exposure_need > 1 ? exposure_need * frozen::factor_headroom : 1;
  contact_factor_ = contact_need == 1 ? 1 : contact_need * frozen::factor_headroom;
  return exposure_factor_ * contact_factor_ < frozen::hopeless_factor;
}

void LayeredSampler::write_weights() {
  const double factor = exposure_factor_ * contact_factor_;
  for (std::size_t patch = 0; patch < net_.patches; ++patch)
    state_.patch(patch)[infection_.weight] = factor * patches_[patch].weight;
}

void LayeredSampler::survey() {
  if (!fit_factors()) {
    rebuild();
    fit_factors();
  }
  write_weights();
}

void LayeredSampler::save(Writer& writer) const {
  for (const Patch& known : patches_)
    writer.numbers(std::array{known.most_exposure, known.least_size, known.most_size});
  for (const Total& total : totals_) writer.numbers(std::array{total.least, total.size});
  writer.numbers(most_contact_rates_);
  writer.numbers(std::array{exposure_factor_, contact_factor_, waste_});
}

void LayeredSampler::load(Reader& reader) {
  for (Patch& known : patches_) {
    for (double* reference : {&known.most_exposure, &known.least_size, &known.most_size})
      *reference = reader.at_least(0);
  }
  for (Total& total : totals_) total = {reader.at_least(0), reader.finite()};
  reader.sizes(most_contact_rates_);
  for (double* each : {&exposure_factor_, &contact_factor_, &waste_}) *each = reader.at_least(0);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    set_size(patches_[patch], state_.patch(patch)[infection_.size]);
    Reader::require(fits_size(patches_[patch]) && covers(patch) && covers_contact_rates(patch),
                    "the infection bounds do not fit the counts");
  }
  build_tables();
  write_weights();
}

}  // namespace epijump
