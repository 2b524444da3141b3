// InfectionSampler is exact only if each true rate is at most its bound, so here is why it is.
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

#include "engines/infection/infection_sampler.hpp"

#include "engines/infection/force_of_infection.hpp"
#include "frozen/constants.hpp"

namespace epijump {
namespace {

constexpr double headroom = frozen::factor_headroom;

}  // namespace

InfectionSampler::InfectionSampler(State& state, const Infection& infection)
    : SamplerBase(state, infection, frozen::rejections_before_rebuilding),
      matrix_(net_.mixing.regions.layers.front()),
      transpose_(net_.mixing.regions.transposes.front()),
      best_pair_(net_.patches, 1),
      references_(net_.patches),
      sizes_(net_.patches),
      infectious_(net_.patches),
      crowds_(net_.patches),
      victims_(transpose_, 1, ContactTables::Weights::ByContact) {
  if (by_visits_) places_.emplace(matrix_, 1, ContactTables::Weights::ByContact);
  for (std::size_t patch = 0; patch < net_.patches && !infection.pair_probability.empty(); ++patch)
    best_pair_[patch] = std::ranges::max(infection.pairs_of(patch, net_.patches));
}

double InfectionSampler::upper_gain(std::size_t patch) const {
  const double* slots = state_.patch(patch);
  return slots[infection_.susceptibility] * slots[infection_.probability.upper] * best_pair_[patch];
}

bool InfectionSampler::susceptibles_exceed_size() const {
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double* slots = state_.patch(patch);
    if (slots[infection_.susceptible] > slots[infection_.size]) return true;
  }
  return false;
}

void InfectionSampler::rebuild() {
  const bool beyond_size = susceptibles_exceed_size();
  double total = 0;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    check(patch);
    const double* slots = state_.patch(patch);
    const double susceptible = slots[infection_.susceptible];
    const double size = slots[infection_.size];
    const double spread = infection_.constant_size ? 0 : 3 * std::sqrt(size) + 2;
    const double most_susceptible = headroom * susceptible + 3 * std::sqrt(susceptible) + 2;
    Reference& reference = references_[patch];
    reference = {std::min(most_susceptible, size + spread), std::max(size - spread, 0.0),
                 size + spread, slots[infection_.contact_rate.upper], upper_gain(patch)};
    if (beyond_size) {
      if (by_visits_) reference.least_size = std::max(size - spread, size / 2);
      if (by_visits_ && size == 0) reference.most_size = 0;
      reference.susceptible =
          std::max(most_susceptible, susceptible > size ? reference.most_size + 1 : 0);
    }
    total += size;
  }
  least_total_ = matrix_.uniform > 0 ? std::max(0.9 * total - 10, 0.0) : 0;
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
  transpose_.multiply_off_diagonal(least, least_visitors);
  transpose_.multiply_off_diagonal(most, most_visitors);
  for (std::size_t place = 0; place < net_.patches; ++place) {
    const double home = matrix_.diagonal[place];
    // The second bound serves many small patches, each of which may become empty.
    const double crowd = std::max(home * least[place] + least_visitors[place],
                                  std::min(home, matrix_.uniform) * least_total_);
    crowds_[place] = {crowd, least_visitors[place], most_visitors[place]};
  }
}

double InfectionSampler::victim_gain(std::size_t patch) const {
  return references_[patch].gain * (by_visits_ ? 1 : references_[patch].contact);
}

/// Susceptibles who count in N are at most the whole crowd, however small that gets.
double InfectionSampler::share_of_crowd(double present, std::size_t place) const {
  return apply(Op::Share, present, std::max(crowds_[place].least, beyond_size_ ? 0 : present));
}

double InfectionSampler::visitor_scale(std::size_t place) const {
  const double uniform = matrix_.uniform;
  return by_visits_ ? share_of_crowd(uniform, place) : uniform;
}

double InfectionSampler::victim_weight(const Meeting& meeting) const {
  const double susceptible = references_[meeting.victim].susceptible;
  const double gain = victim_gain(meeting.victim);
  if (matrix_.uniform > 0 && meeting.victim != meeting.place) {
    return visitor_scale(meeting.place) * susceptible * gain;
  }
  const double present = meeting.presence * susceptible;
  if (!by_visits_ || present == 0) return present * gain;
  return share_of_crowd(present, meeting.place) * gain;
}

void InfectionSampler::build_tables() {
  beyond_size_ = std::ranges::any_of(references_, [](const Reference& reference) {
    return reference.susceptible > reference.most_size;
  });
  if (by_visits_) build_crowds();
  victims_.fill(
      0,
      [&](std::size_t place, std::size_t victim, double presence) {
        return victim_weight({place, victim, presence});
      },
      [&](std::size_t place) { return visitor_scale(place); },
      [&](std::size_t victim) { return references_[victim].susceptible * victim_gain(victim); });
  if (!places_) return;
  std::vector<double> place_weights(net_.patches);
  for (std::size_t place = 0; place < net_.patches; ++place)
    place_weights[place] = references_[place].contact * victims_.total(0, place);
  places_->fill(0, place_weights);
}

void InfectionSampler::fit_factors() {
  Factors need{0, 0, 0, 0, 0, 0, 1};
  double probability = 0;
  total_size_ = total_infectious_ = 0;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    check(patch);
    const double* slots = state_.patch(patch);
    const Reference& reference = references_[patch];
    const double size = sizes_[patch] = slots[infection_.size];
    total_size_ += size;
    total_infectious_ += infectious_[patch] = slots[infection_.infectious];
    need.susceptible = std::max(
        need.susceptible, factor_needed(slots[infection_.susceptible], reference.susceptible));
    need.shrinkage = std::max(need.shrinkage, factor_needed(reference.least_size, size));
    need.growth = std::max(need.growth, factor_needed(size, reference.most_size));
    need.contact = std::max(need.contact,
                            factor_needed(slots[infection_.contact_rate.upper], reference.contact));
    need.gain = std::max(need.gain, factor_needed(upper_gain(patch), reference.gain));
    need.prevalence = std::max(need.prevalence, factor_needed(slots[infection_.infectious], size));
    probability = std::max(probability, slots[infection_.probability.upper] * best_pair_[patch]);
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
  return factors_.susceptible * (by_visits_ ? factors_.shrinkage : 1) * factors_.contact *
         factors_.gain * factors_.curvature;
}

void InfectionSampler::write_weights() {
  const double factor = combined_factor();
  const ContactTables& first = places_ ? *places_ : victims_;
  for (std::size_t patch = 0; patch < net_.patches; ++patch)
    state_.patch(patch)[infection_.weight] = factor * first.total(0, patch);
}

void InfectionSampler::survey() {
  fit_factors();
  if (!(combined_factor() * factors_.growth * factors_.shrinkage <
        frozen::hopeless_factor * factors_.curvature) ||
      (!beyond_size_ && susceptibles_exceed_size())) {
    rebuild();
    fit_factors();
  }
  write_weights();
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
  for (Reference& saved : references_) {
    reader.sizes(reference);
    saved = std::bit_cast<Reference>(reference);
  }
  std::array<double, 7> factors{};
  reader.sizes(factors);
  factors_ = std::bit_cast<Factors>(factors);
  least_total_ = reader.at_least(0);
  total_size_ = reader.finite();
  total_infectious_ = reader.finite();
  waste_ = reader.at_least(0);
  build_tables();
  write_weights();
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double* slots = state_.patch(patch);
    sizes_[patch] = slots[infection_.size];
    infectious_[patch] = slots[infection_.infectious];
    Reader::require(covers(patch), "the infection bounds do not fit the counts");
  }
}

std::optional<InfectionSampler::Meeting> InfectionSampler::draw_meeting(std::size_t source) {
  Generator& random = state_.random;
  // ContactTables::draw() has the same law, but uses the random numbers otherwise.
  const auto leaves = [&](const ContactTables& tables, std::size_t from) {
    const auto [home, away] = tables.split(0, from);
    return random.uniform() * (home + away) < away;
  };
  std::size_t place = source;
  if (places_ && leaves(*places_, source)) {
    const auto visit = places_->draw_away(0, source, random);
    if (!visit) return {};
    place = visit->to;
  }
  if (!leaves(victims_, place)) return Meeting{place, place, matrix_.diagonal[place]};
  const auto victim = victims_.draw_away(0, place, random);
  if (!victim) return {};
  return Meeting{place, victim->to, victim->entry};
}

std::uint32_t InfectionSampler::victim(std::size_t source) {
  const std::optional<Meeting> meeting = draw_meeting(source);
  if (meeting && accepts(*meeting, source)) return static_cast<std::uint32_t>(meeting->victim);
  return reject();
}

/// Bounds on the logarithm's excess over its tangent, from what is known without reading every
/// patch present. Under uniform coupling they meet, unless the probability is a matrix.
std::pair<double, double> InfectionSampler::curvature_bounds(const Meeting& meeting,
                                                             double least_crowd,
                                                             double most_crowd) const {
  if (!infection_.logarithmic) return {1, 1};
  const std::size_t place = meeting.place;
  const double home = matrix_.diagonal[place];
  const bool uniform = matrix_.uniform > 0;
  const bool paired = !infection_.pair_probability.empty();
  const double residents =
      home * infectious_[place] *
      (paired ? infection_.pair_probability[meeting.victim * net_.patches + place] : 1);
  const double visitors =
      best_pair_[meeting.victim] *
      (uniform ? matrix_.uniform * std::max(total_infectious_ - infectious_[place], 0.0)
               : factors_.prevalence * (most_crowd - home * sizes_[place]));
  const auto curvature = [&](double share) {
    const double chance = state_.patch(meeting.victim)[infection_.probability.exact] * share;
    if (!(chance < 1)) return math::infinity;
    return chance > 0 ? math::escape_hazard(chance) / chance : 1;
  };
  return {curvature((residents + (uniform && !paired ? visitors : 0)) / most_crowd),
          curvature((residents + visitors) / least_crowd)};
}

/// One over the crowd, times the logarithm's excess over its tangent. Reads every patch present.
double InfectionSampler::exposure_per_infector(const Meeting& meeting) {
  const auto [crowd, infectious, patches] =
      present_at(net_, infection_, meeting.victim, meeting.place, sizes_, infectious_);
  // Reading a patch costs a fiftieth of a candidate. A product would round otherwise than this sum.
  for (std::size_t patch = 0; patch < patches; ++patch) waste_ += 0.02;
  const double chance =
      state_.patch(meeting.victim)[infection_.probability.exact] * infectious / crowd;
  if (!infection_.logarithmic || chance == 0) return 1 / crowd;
  const double hazard = math::escape_hazard(chance);
  if (!math::is_rate(hazard)) state_.fail_rate(infection_.transition, meeting.victim, hazard);
  return hazard / chance / crowd;
}

bool InfectionSampler::accepts(const Meeting& meeting, std::size_t source) {
  const double* victim = state_.patch(meeting.victim);
  const std::size_t host = by_visits_ ? meeting.place : meeting.victim;
  const double threshold = state_.random.uniform() * combined_factor() * victim_weight(meeting) *
                           (by_visits_ ? references_[host].contact : 1);
  double known =
      meeting.presence * victim[infection_.susceptible] * victim[infection_.susceptibility];
  if (!infection_.pair_probability.empty()) {
    known *= infection_.pair_probability[meeting.victim * net_.patches + source];
  }
  if (known == 0) return false;

  double least_crowd = 1;
  double most_crowd = 1;
  if (by_visits_) {
    const Crowd& crowd = crowds_[host];
    const double residents = matrix_.diagonal[host] * sizes_[host];
    if (matrix_.uniform > 0) {
      least_crowd = most_crowd = residents + matrix_.uniform * (total_size_ - sizes_[host]);
    } else {
      least_crowd = residents + crowd.least_visitors / factors_.shrinkage;
      most_crowd = residents + crowd.most_visitors * factors_.growth;
    }
  }

  // Settle the candidate from bounds where they suffice, computing the dearer parts last.
  const double* place = state_.patch(host);
  if (threshold * most_crowd <
      known * place[infection_.contact_rate.lower] * victim[infection_.probability.lower]) {
    return true;
  }
  const double ceiling = threshold * least_crowd / factors_.curvature;
  if (ceiling >=
      known * place[infection_.contact_rate.upper] * victim[infection_.probability.upper]) {
    return false;
  }
  if (infection_.probability.exact != infection_.probability.upper)
    true_contact_rate(meeting.victim, infection_.contact_rate);
  known *= true_contact_rate(host, infection_.contact_rate) * victim[infection_.probability.exact];
  if (threshold * most_crowd < known) return true;
  if (ceiling >= known || !by_visits_) return false;
  const auto [least, most] = curvature_bounds(meeting, least_crowd, most_crowd);
  if (threshold * most_crowd < known * least && least < math::infinity) return true;
  return !(threshold * least_crowd >= known * most) &&
         threshold < known * exposure_per_infector(meeting);
}

}  // namespace epijump
