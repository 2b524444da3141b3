// The bounds of InfectionSampler: references, factors and the tables built from them. The sampler
// is exact only if each true rate is at most its bound, so here is why it is.
//
// By visits, with presence ρ, the infectious of patch k infect those of patch v at place j at the
// rate
//
//     (ρ_kj I_k) κ_j (ρ_vj S_v / C_j) (σ_v p_v π_vk) c(q),     C_j = Σ_m ρ_mj N_m.
//
// Here κ is the contact rate, σ the susceptibility, p the probability and π that of the pair. The
// chance for each contact is q, and c(q) = -ln(1 - q) / q, or 1 if no probability was given.
// With references marked *, fit_factors() chooses factors f, and covers() keeps them, so that
//
//   1. κ_j ≤ f_contact κ*_j and σ_v p_v π_vk ≤ f_gain g*_v, throughout the window.
//   2. S_v ≤ f_susceptible S*_v, and N_m ≥ least_m / f_shrinkage. So C_j ≥ C*_j / f_shrinkage,
//      where C*_j = Σ_m ρ_mj least_m. Under uniform coupling every ρ_mj is at least
//      min(home, uniform), so that times the least total is a second such bound, and the greater
//      is used.
//   3. S_v ≤ N_v, so ρ_vj S_v / C_j ≤ 1 however small the crowd. These two factors are at least 1,
//      so with 2:  ρ_vj S_v / C_j ≤ f_susceptible f_shrinkage ρ_vj S*_v / max(C*_j, ρ_vj S*_v).
//   4. I_m ≤ f_prevalence N_m in every patch, so q ≤ f_prevalence max(p π). As c rises with q,
//      c(q) ≤ f_curvature, which is c there.
//
// The rate is therefore at most (ρ_kj I_k) κ*_j victim_weight(j, v) combined_factor(). Summed over
// v that has victims_[j], and then summed over j it has places_[k]: the weight of I_k. Under
// uniform coupling the visitors share one table, with max(C*_j, ρ) for the divisor in 3. That holds
// as well: if C*_j < ρ the bound is S*_v, and S*_v ≥ 1 wherever there is a susceptible.
//
// N may leave the susceptibles out, as when they are vectors and N counts the hosts. Once some
// S_v > N_v, 3 is dropped and the divisor is C*_j alone. For that, least_m > 0 wherever N_m > 0,
// and most_m = 0 elsewhere, so that C*_j > 0 at every place with someone infectious. Such
// references are known by S* > most.
//
// By contacts M the rate is (I_k / N_k) M_vk S_v κ_v σ_v, and 1 and the first half of 2 bound it.
//
// f_growth is no part of the bound. It limits the crowd from above, so that most candidates can be
// accepted without adding it up.

#include <numeric>

#include "engines/rates/infection_bounds.hpp"
#include "engines/rates/infection_sampler.hpp"
#include "frozen/constants.hpp"

namespace epijump {
namespace {

constexpr double headroom = frozen::factor_headroom;

}  // namespace

InfectionSampler::InfectionSampler(State& state, const Infection& infection)
    : state_(state),
      net_(state.net),
      infection_(infection),
      best_pair_(net_.patches, 1),
      references_(net_.patches),
      sizes_(net_.patches),
      infectious_(net_.patches),
      patience_(frozen::rejections_before_rebuilding(
          static_cast<double>(net_.patches), static_cast<double>(net_.mixing.value.size()))),
      crowds_(net_.patches),
      victims_(net_.patches),
      places_(net_.patches),
      running_victims_(net_.mixing.uniform > 0 ? net_.patches : net_.mixing.value.size()),
      running_places_(running_victims_) {
  if (infection.pair_probability.empty()) return;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double* row = &infection.pair_probability[patch * net_.patches];
    best_pair_[patch] = *std::max_element(row, row + net_.patches);
  }
}

double InfectionSampler::upper_gain(std::size_t patch) const {
  const double* row = state_.patch(patch);
  return row[infection_.susceptibility] * row[infection_.probability.upper] * best_pair_[patch];
}

void InfectionSampler::check(std::size_t patch) const {
  const double* row = state_.patch(patch);
  const InfectionCheck values{state_, infection_, patch};
  values.require_rate("contact rate", infection_.contact_rate.upper);
  values.require_rate("infectious count", infection_.infectious);
  values.require_rate("susceptibility", infection_.susceptibility);
  values.require_rate("probability", infection_.probability.upper);
  const double least = row[infection_.probability.lower];
  values.require(least <= 1, "probability", least, "It must be between 0 and 1.");
  values.require_size();
}

bool InfectionSampler::susceptibles_exceed_size() const {
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double* row = state_.patch(patch);
    if (row[infection_.susceptible] > row[infection_.size]) return true;
  }
  return false;
}

void InfectionSampler::rebuild() {
  const bool beyond_size = susceptibles_exceed_size();
  double total = 0;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    check(patch);
    const double* row = state_.patch(patch);
    const double susceptible = row[infection_.susceptible];
    const double size = row[infection_.size];
    const double spread = infection_.constant_size ? 0 : 3 * std::sqrt(size) + 2;
    const double most_susceptible = headroom * susceptible + 3 * std::sqrt(susceptible) + 2;
    Reference& reference = references_[patch];
    reference = {std::min(most_susceptible, size + spread), std::max(size - spread, 0.0),
                 size + spread, row[infection_.contact_rate.upper], upper_gain(patch)};
    if (beyond_size) {
      if (net_.by_visits) reference.least_size = std::max(size - spread, size / 2);
      if (net_.by_visits && size == 0) reference.most_size = 0;
      reference.susceptible =
          std::max(most_susceptible, susceptible > size ? reference.most_size + 1 : 0);
    }
    total += size;
  }
  least_total_ = net_.mixing.uniform > 0 ? std::max(0.9 * total - 10, 0.0) : 0;
  waste_ = 0;
  build_tables();
}

void InfectionSampler::build_crowds() {
  std::vector<double> least(net_.patches);
  std::vector<double> most(net_.patches);
  std::ranges::transform(references_, least.begin(), &Reference::least_size);
  std::ranges::transform(references_, most.begin(), &Reference::most_size);
  std::vector<double> least_visitors;
  std::vector<double> most_visitors;
  net_.mixing_columns.multiply_off_diagonal(least, least_visitors);
  net_.mixing_columns.multiply_off_diagonal(most, most_visitors);
  for (std::size_t place = 0; place < net_.patches; ++place) {
    const double home = net_.mixing.diagonal[place];
    // The second bound serves many small patches, each of which may become empty.
    const double crowd = std::max(home * least[place] + least_visitors[place],
                                  std::min(home, net_.mixing.uniform) * least_total_);
    crowds_[place] = {crowd, least_visitors[place], most_visitors[place]};
  }
}

double InfectionSampler::victim_gain(std::size_t patch) const {
  return references_[patch].gain * (net_.by_visits ? 1 : references_[patch].contact);
}

/// Susceptibles who count in N are at most the whole crowd, however small that gets.
double InfectionSampler::share_of_crowd(double present, std::size_t place) const {
  return apply(Op::Share, present, std::max(crowds_[place].least, beyond_size_ ? 0 : present));
}

double InfectionSampler::visitor_scale(std::size_t place) const {
  const double uniform = net_.mixing.uniform;
  return net_.by_visits ? share_of_crowd(uniform, place) : uniform;
}

double InfectionSampler::victim_weight(const Meeting& meeting) const {
  const double susceptible = references_[meeting.victim].susceptible;
  const double gain = victim_gain(meeting.victim);
  if (net_.mixing.uniform > 0 && meeting.victim != meeting.place) {
    return visitor_scale(meeting.place) * susceptible * gain;
  }
  const double present = meeting.presence * susceptible;
  if (!net_.by_visits || present == 0) return present * gain;
  return share_of_crowd(present, meeting.place) * gain;
}

double InfectionSampler::place_weight(std::size_t place) const {
  return references_[place].contact * victims_[place].total();
}

void InfectionSampler::build_tables() {
  beyond_size_ = std::ranges::any_of(references_, [](const Reference& reference) {
    return reference.susceptible > reference.most_size;
  });
  if (net_.by_visits) build_crowds();
  const PatchMatrix& rows = net_.mixing;
  const PatchMatrix& columns = net_.mixing_columns;
  double everyone = 0;
  for (std::size_t patch = 0; rows.uniform > 0 && patch < net_.patches; ++patch) {
    running_victims_[patch] = everyone += references_[patch].susceptible * victim_gain(patch);
  }
  if (rows.uniform > 0) running_victims_.close({0, net_.patches});
  for (std::size_t place = 0; place < net_.patches; ++place) {
    double away = rows.uniform > 0 ? visitor_scale(place) * everyone : 0;
    for (std::size_t e = columns.row_start[place]; e < columns.row_start[place + 1]; ++e) {
      running_victims_[e] = away += victim_weight({place, columns.column[e], columns.value[e]});
    }
    running_victims_.close(columns.entries(place));
    const double home = victim_weight({place, place, rows.diagonal[place]});
    victims_[place] = {home, away};
  }
  if (!net_.by_visits) return;

  double everywhere = 0;
  for (std::size_t place = 0; rows.uniform > 0 && place < net_.patches; ++place) {
    running_places_[place] = everywhere += place_weight(place);
  }
  if (rows.uniform > 0) running_places_.close({0, net_.patches});
  for (std::size_t source = 0; source < net_.patches; ++source) {
    double away = rows.uniform * everywhere;
    for (std::size_t e = rows.row_start[source]; e < rows.row_start[source + 1]; ++e) {
      running_places_[e] = away += rows.value[e] * place_weight(rows.column[e]);
    }
    running_places_.close(rows.entries(source));
    const double home = rows.diagonal[source] * place_weight(source);
    places_[source] = {home, away};
  }
}

void InfectionSampler::fit_factors() {
  Factors need{0, 0, 0, 0, 0, 0, 1};
  double probability = 0;
  total_size_ = total_infectious_ = 0;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    check(patch);
    const double* row = state_.patch(patch);
    const Reference& reference = references_[patch];
    const double size = sizes_[patch] = row[infection_.size];
    total_size_ += size;
    total_infectious_ += infectious_[patch] = row[infection_.infectious];
    need.susceptible = std::max(need.susceptible,
                                factor_needed(row[infection_.susceptible], reference.susceptible));
    need.shrinkage = std::max(need.shrinkage, factor_needed(reference.least_size, size));
    need.growth = std::max(need.growth, factor_needed(size, reference.most_size));
    need.contact = std::max(need.contact,
                            factor_needed(row[infection_.contact_rate.upper], reference.contact));
    need.gain = std::max(need.gain, factor_needed(upper_gain(patch), reference.gain));
    need.prevalence = std::max(need.prevalence, factor_needed(row[infection_.infectious], size));
    probability = std::max(probability, row[infection_.probability.upper] * best_pair_[patch]);
  }
  need.shrinkage = std::max(need.shrinkage, factor_needed(least_total_, total_size_));
  for (double* factor : {&need.susceptible, &need.shrinkage, &need.growth}) {
    *factor = *factor > 1 ? *factor * headroom : 1;
  }
  if (need.contact > 0 && need.contact != 1) need.contact *= headroom;
  if (infection_.logarithmic && probability > 0) {
    const double ceiling =
        std::max(need.prevalence, std::min(1.0, (need.prevalence + 1 / probability) / 2));
    need.prevalence =
        std::max(std::min(1.25 * need.prevalence, ceiling), frozen::harmless_chance / probability);
    const double chance = std::min(need.prevalence * probability, Generator::just_below_one);
    need.curvature = math::escape_hazard(chance) / chance;
  } else {
    need.prevalence = math::largest;
  }
  factors_ = need;
}

bool InfectionSampler::covers_new_values(std::size_t patch) {
  check(patch);
  const double probability = state_.patch(patch)[infection_.probability.upper] * best_pair_[patch];
  const double chance = std::min(factors_.prevalence * probability, Generator::just_below_one);
  const bool bends_more = infection_.logarithmic && chance > 0 &&
                          math::escape_hazard(chance) / chance > factors_.curvature;
  return covers(patch) && !bends_more &&
         factor_needed(upper_gain(patch), references_[patch].gain) <= factors_.gain;
}

double InfectionSampler::combined_factor() const {
  return factors_.susceptible * (net_.by_visits ? factors_.shrinkage : 1) * factors_.contact *
         factors_.gain * factors_.curvature;
}

void InfectionSampler::survey() {
  fit_factors();
  if (!(combined_factor() * factors_.growth * factors_.shrinkage <
        frozen::hopeless_factor * factors_.curvature) ||
      (!beyond_size_ && susceptibles_exceed_size())) {
    rebuild();
    fit_factors();
  }
  const double factor = combined_factor();
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    state_.patch(patch)[infection_.weight] =
        factor * (net_.by_visits ? places_ : victims_)[patch].total();
  }
}

void InfectionSampler::save(Writer& writer) const {
  for (const auto& [susceptible, least, most, contact, gain] : references_) {
    writer.numbers(std::array{susceptible, least, most, contact, gain});
  }
  writer.numbers(std::bit_cast<std::array<double, 7>>(factors_));
  writer.numbers(std::array{least_total_, total_size_, total_infectious_, waste_});
}

void InfectionSampler::load(Reader& reader) {
  std::array<double, 5> reference{};
  for (Reference& each : references_) {
    reader.sizes(reference);
    each = std::bit_cast<Reference>(reference);
  }
  std::array<double, 7> factors{};
  reader.sizes(factors);
  factors_ = std::bit_cast<Factors>(factors);
  least_total_ = reader.at_least(0);
  total_size_ = reader.finite();
  total_infectious_ = reader.finite();
  waste_ = reader.at_least(0);
  build_tables();
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    double* row = state_.patch(patch);
    sizes_[patch] = row[infection_.size];
    infectious_[patch] = row[infection_.infectious];
    row[infection_.weight] =
        combined_factor() * (net_.by_visits ? places_ : victims_)[patch].total();
    Reader::require(covers(patch), "the infection bounds do not fit the counts");
  }
}

}  // namespace epijump
