// LayeredSampler is exact only if each true rate is at most its bound, so here is why it is.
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

#include "engines/infection/layered_sampler.hpp"

#include "frozen/constants.hpp"
#include "frozen/layered.hpp"

namespace epijump {

LayeredSampler::LayeredSampler(State& state, const Infection& infection)
    : SamplerBase(state, infection, frozen::layered::rejections_before_rebuilding),
      mixing_(net_.mixing),
      group_layers_(mixing_.groups.layers.size()),
      patches_(net_.patches),
      sizes_(net_.patches),
      totals_(mixing_.groups.size),
      most_contact_rates_(net_.patches * infection.layers.size()),
      layer_sums_(most_contact_rates_.size()) {
  for (std::uint32_t region = 0; region < mixing_.regions.size; ++region) {
    for (std::uint32_t group = 0; group < mixing_.groups.size; ++group)
      patches_[mixing_.patch(region, group)] = {.region = region, .group = group};
  }
  using enum ContactTables::Weights;
  for (const PatchMatrix& layer :
       by_visits_ ? mixing_.regions.layers : mixing_.regions.transposes) {
    places_.emplace_back(layer, mixing_.groups.size, by_visits_ ? ByContact : ByTarget);
    for (const PatchMatrix& groups : mixing_.groups.transposes)
      groups_.emplace_back(groups, mixing_.regions.size, ByTarget);
  }
  if (by_visits_) homes_.emplace(mixing_.regions.transposes.front(), mixing_.groups.size, ByTarget);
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
  const double* slots = state_.patch(patch);
  const double* most = &most_contact_rates_[patch * groups_.size()];
  return std::ranges::all_of(infection_.layers, [&](const Bounded& layer) {
    return slots[layer.upper] >= 0 && slots[layer.upper] <= contact_factor_ * *most++;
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
    const double* slots = state_.patch(patch);
    Patch& known = patches_[patch];
    const double spread = infection_.constant_size ? 0 : frozen::layered::size_spread(known.size);
    // By contacts the bound does not depend on the sizes.
    known.least_size = homes_ ? std::max(known.size - spread, 0.0) : 0;
    known.most_size = homes_ ? known.size + spread : math::largest;
    const double susceptible = slots[infection_.susceptible];
    const double room = susceptible <= known.size ? known.size + spread : math::largest;
    known.most_exposure =
        std::min(frozen::layered::most_susceptible(susceptible, known.size), room) *
        slots[infection_.susceptibility];
    for (const Bounded& layer : infection_.layers) *most_contact_rate++ = slots[layer.upper];
  }
  const bool uniform = homes_ && mixing_.regions.layers.front().uniform > 0;
  for (Total& total : totals_)
    total.least = uniform ? std::max(frozen::layered::least_total(total.size), 0.0) : 0;
  waste_ = 0;
  build_tables();
}

double LayeredSampler::least_crowd(const Patch& place) const {
  return mixing_.regions.layers.front().diagonal[place.region] * place.least_size +
         place.least_visitors;
}

double LayeredSampler::most_share(const Patch& source, const Patch& place, double presence) const {
  const double uniform = mixing_.regions.layers.front().uniform;
  if (uniform > 0 && &source != &place)
    return std::max(source.most_size, 1.0) * (uniform / std::max(least_crowd(place), uniform));
  const double present = presence * source.most_size;
  if (present == 0) return 0;
  return present / (&source == &place ? present + place.least_visitors
                                      : std::max(least_crowd(place), present));
}

void LayeredSampler::build_visitors() {
  const PatchMatrix& columns = mixing_.regions.transposes.front();
  std::vector<double> least(mixing_.regions.size);
  std::vector<double> most(mixing_.regions.size);
  std::vector<double> least_visitors;
  std::vector<double> most_visitors;
  for (std::size_t group = 0; group < mixing_.groups.size; ++group) {
    for (std::size_t region = 0; region < mixing_.regions.size; ++region) {
      least[region] = patches_[mixing_.patch(region, group)].least_size;
      most[region] = patches_[mixing_.patch(region, group)].most_size;
    }
    columns.multiply_off_diagonal(least, least_visitors);
    columns.multiply_off_diagonal(most, most_visitors);
    for (std::size_t region = 0; region < mixing_.regions.size; ++region) {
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
  std::vector<double> targets(mixing_.regions.size);
  for (std::size_t group = 0; group < mixing_.groups.size; ++group) {
    for (std::size_t region = 0; region < mixing_.regions.size; ++region)
      targets[region] = exposed[mixing_.patch(region, group)];
    homes_->fill(group, targets);
    for (std::size_t region = 0; region < mixing_.regions.size; ++region)
      exposed[mixing_.patch(region, group)] = homes_->total(group, region);
  }
  return exposed;
}

void LayeredSampler::build_groups(std::size_t region_layer, const std::vector<double>& exposed) {
  std::vector<double> targets(mixing_.groups.size);
  for (std::size_t group_layer = 0; group_layer < group_layers_; ++group_layer) {
    const std::size_t layer = region_layer * group_layers_ + group_layer;
    for (std::size_t region = 0; region < mixing_.regions.size; ++region) {
      for (std::size_t group = 0; group < mixing_.groups.size; ++group) {
        const std::size_t host = mixing_.patch(region, group);
        targets[group] = most_contact_rates_[host * groups_.size() + layer] * exposed[host];
      }
      groups_[layer].fill(region, targets);
      for (std::size_t group = 0; group < mixing_.groups.size; ++group) {
        double* sums = &layer_sums_[sums_at(region_layer, mixing_.patch(region, group))];
        sums[group_layer] =
            (group_layer == 0 ? 0 : sums[group_layer - 1]) + groups_[layer].total(region, group);
      }
    }
  }
}

void LayeredSampler::build_places(std::size_t region_layer) {
  ContactTables& places = places_[region_layer];
  const double uniform = mixing_.regions.layers.front().uniform;
  std::vector<double> targets(mixing_.regions.size);
  for (std::size_t group = 0; group < mixing_.groups.size; ++group) {
    const auto in = [&](std::size_t region) -> Patch& {
      return patches_[mixing_.patch(region, group)];
    };
    for (std::size_t region = 0; region < mixing_.regions.size; ++region) {
      targets[region] =
          layer_sums_[sums_at(region_layer, mixing_.patch(region, group)) + group_layers_ - 1];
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
    for (std::size_t region = 0; region < mixing_.regions.size; ++region)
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
    const double* slots = state_.patch(patch);
    exposure_need =
        std::max(exposure_need, factor_needed(exposure(slots), patches_[patch].most_exposure));
    for (const Bounded& layer : infection_.layers)
      contact_need =
          std::max(contact_need, factor_needed(slots[layer.upper], *most_contact_rate++));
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
  for (double* saved : {&exposure_factor_, &contact_factor_, &waste_}) *saved = reader.at_least(0);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    set_size(patches_[patch], state_.patch(patch)[infection_.size]);
    Reader::require(fits_size(patches_[patch]) && covers(patch) && covers_contact_rates(patch),
                    "the infection bounds do not fit the counts");
  }
  build_tables();
  write_weights();
}

std::size_t LayeredSampler::draw_region_layer(const Patch& source) {
  if (places_.size() == 1) return 0;
  const double target = state_.random.uniform() * source.weight;
  double sum = 0;
  for (std::size_t layer = 0; layer + 1 < places_.size(); ++layer) {
    sum += places_[layer].total(source.group, source.region);
    if (target < sum) return layer;
  }
  return places_.size() - 1;
}

std::optional<LayeredSampler::Meeting> LayeredSampler::draw_meeting(const Patch& source) {
  Generator& random = state_.random;
  const std::size_t region_layer = draw_region_layer(source);
  const auto place = places_[region_layer].draw(source.group, source.region, random);
  if (!place) return {};
  const std::size_t crowd = mixing_.patch(place->to, source.group);

  const std::size_t last = group_layers_ - 1;
  std::size_t layer = region_layer * group_layers_;
  if (last > 0) {
    const double* sums = &layer_sums_[sums_at(region_layer, crowd)];
    const double target = random.uniform() * sums[last];
    for (std::size_t group_layer = 0; group_layer < last; ++group_layer)
      layer += sums[group_layer] <= target ? 1 : 0;
  }
  const auto group = groups_[layer].draw(place->to, source.group, random);
  if (!group) return {};
  const std::size_t host = mixing_.patch(place->to, group->to);
  // Most victims are at home, so start loading what accepts() will read.
  __builtin_prefetch(&patches_[host]);
  __builtin_prefetch(&most_contact_rates_[host * groups_.size() + layer]);
  for (const Slot slot :
       {infection_.susceptible, infection_.susceptibility, infection_.layers[layer].lower})
    __builtin_prefetch(state_.patch(host) + slot);
  if (!homes_) return Meeting{layer, place->entry, crowd, host, host};

  const auto home = homes_->draw(group->to, place->to, random);
  if (!home) return {};
  return Meeting{layer, place->entry, crowd, host, mixing_.patch(home->to, group->to)};
}

/// Each draw would wait on memory for the last. But most stay in the infector's region, so what
/// they will read can be loaded all at once.
void LayeredSampler::fetch(std::size_t source) const {
  const std::size_t inner = mixing_.regions_outer ? mixing_.groups.size : mixing_.regions.size;
  const std::size_t region = mixing_.regions_outer ? source / inner : source % inner;
  const std::size_t group = mixing_.regions_outer ? source % inner : source / inner;
  __builtin_prefetch(&patches_[source]);
  __builtin_prefetch(&layer_sums_[sums_at(0, source)]);
  places_.front().fetch(group, region);
  for (std::size_t layer = 0; layer < group_layers_; ++layer) groups_[layer].fetch(region, group);
  if (homes_) homes_->fetch_any_lane(region);
}

std::uint32_t LayeredSampler::victim(std::size_t source) {
  fetch(source);
  const std::optional<Meeting> meeting = draw_meeting(patches_[source]);
  if (meeting && accepts(*meeting, patches_[source]))
    return static_cast<std::uint32_t>(meeting->victim);
  return reject();
}

double LayeredSampler::true_crowd(const Patch& place) {
  const double* sizes = &sizes_[place.group * mixing_.regions.size];
  double crowd = 0;
  double read = 0;
  mixing_.regions.transposes.front().for_each_in_row(place.region,
                                                     [&](std::size_t region, double presence) {
                                                       crowd += presence * sizes[region];
                                                       ++read;
                                                     });
  waste_ += frozen::layered::cost_of_reading * read;
  return crowd;
}

// The matrix entries of the groups and of the victim's home are in both the rate and its bound.
bool LayeredSampler::accepts(const Meeting& meeting, const Patch& source) {
  double threshold = state_.random.uniform() * exposure_factor_ * contact_factor_ *
                     patches_[meeting.victim].most_exposure *
                     most_contact_rates_[meeting.host * groups_.size() + meeting.layer];
  double known = exposure(state_.patch(meeting.victim));
  const Patch& place = patches_[meeting.crowd];
  double least = 1;
  double most = 1;
  if (homes_) {
    threshold *= most_share(source, place, meeting.presence);
    known *= meeting.presence * source.size;
    const double residents = mixing_.regions.layers.front().diagonal[place.region] * place.size;
    least = residents + place.least_visitors;
    most = residents + place.most_visitors;
  }
  if (!(known > 0)) return false;

  // Settle the candidate from bounds where they suffice, computing the dearer parts last.
  const double* host = state_.patch(meeting.host);
  const Bounded& contact_rate = infection_.layers[meeting.layer];
  if (threshold * most < known * host[contact_rate.lower]) return true;
  if (threshold * least >= known * host[contact_rate.upper]) return false;
  const bool timed = contact_rate.exact != contact_rate.upper;
  known *= timed ? true_contact_rate(meeting.host, contact_rate) : host[contact_rate.exact];
  if (threshold * most < known) return true;
  return homes_ && threshold * least < known && threshold * true_crowd(place) < known;
}

}  // namespace epijump
