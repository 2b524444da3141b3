#include "engines/rates/infection_sampler.hpp"

#include "engines/rates/force_of_infection.hpp"

namespace epijump {

std::size_t InfectionSampler::draw_anyone(const RunningRows& running) {
  const RunningRows::Row everyone{0, net_.patches};
  const double uniform = state_.random.uniform();
  return running.find(everyone, running.start(everyone, uniform),
                      uniform * running.total(everyone));
}

// Under uniform coupling all rows share one table, which includes the row's own patch. Drawing
// that patch from it is a rejection.
std::optional<InfectionSampler::Meeting> InfectionSampler::draw_meeting(std::size_t source) {
  const PatchMatrix& rows = net_.mixing;
  const PatchMatrix& columns = net_.mixing_columns;
  Generator& random = state_.random;
  const auto leaves = [&](const Split& split) {
    return random.uniform() * split.total() < split.away;
  };
  std::size_t place = source;
  if (net_.by_visits && leaves(places_[source])) {
    place = rows.uniform > 0 ? draw_anyone(running_places_)
                             : rows.column[rows.draw(source, running_places_, places_[source].away,
                                                     random.uniform())];
    if (place == source) return {};
  }
  if (!leaves(victims_[place])) return Meeting{place, place, rows.diagonal[place]};
  if (rows.uniform > 0) {
    const std::size_t victim = draw_anyone(running_victims_);
    if (victim == place) return {};
    return Meeting{place, victim, rows.uniform};
  }
  const std::size_t entry =
      columns.draw(place, running_victims_, victims_[place].away, random.uniform());
  return Meeting{place, columns.column[entry], columns.value[entry]};
}

std::uint32_t InfectionSampler::victim(std::size_t source) {
  const std::optional<Meeting> meeting = draw_meeting(source);
  if (meeting && accepts(*meeting, source)) return static_cast<std::uint32_t>(meeting->victim);
  waste_ += 1;
  return nowhere;
}

double InfectionSampler::true_contact_rate(std::size_t patch) {
  double* row = state_.patch(patch);
  row[net_.time()] = state_.time;
  execute(net_.instant_program, row);
  const double rate = row[infection_.contact_rate.exact];
  if (!math::is_rate(rate)) state_.fail_rate(infection_.transition, patch, rate);
  return rate;
}

/// Bounds on the logarithm's excess over its tangent, from what is known without reading every
/// patch present. Under uniform coupling they meet, unless the probability is a matrix.
std::pair<double, double> InfectionSampler::curvature_bounds(const Meeting& meeting,
                                                             double least_crowd,
                                                             double most_crowd) const {
  if (!infection_.logarithmic) return {1, 1};
  const std::size_t place = meeting.place;
  const double home = net_.mixing.diagonal[place];
  const bool uniform = net_.mixing.uniform > 0;
  const bool paired = !infection_.pair_probability.empty();
  const double residents =
      home * infectious_[place] *
      (paired ? infection_.pair_probability[meeting.victim * net_.patches + place] : 1);
  const double visitors =
      best_pair_[meeting.victim] *
      (uniform ? net_.mixing.uniform * std::max(total_infectious_ - infectious_[place], 0.0)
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
  const std::size_t host = net_.by_visits ? meeting.place : meeting.victim;
  const double threshold = state_.random.uniform() * combined_factor() * victim_weight(meeting) *
                           (net_.by_visits ? references_[host].contact : 1);
  double known =
      meeting.presence * victim[infection_.susceptible] * victim[infection_.susceptibility];
  if (!infection_.pair_probability.empty()) {
    known *= infection_.pair_probability[meeting.victim * net_.patches + source];
  }
  if (known == 0) return false;

  double least_crowd = 1;
  double most_crowd = 1;
  if (net_.by_visits) {
    const Crowd& crowd = crowds_[host];
    const double residents = net_.mixing.diagonal[host] * sizes_[host];
    if (net_.mixing.uniform > 0) {
      least_crowd = most_crowd = residents + net_.mixing.uniform * (total_size_ - sizes_[host]);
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
    true_contact_rate(meeting.victim);
  known *= true_contact_rate(host) * victim[infection_.probability.exact];
  if (threshold * most_crowd < known) return true;
  if (ceiling >= known || !net_.by_visits) return false;
  const auto [least, most] = curvature_bounds(meeting, least_crowd, most_crowd);
  if (threshold * most_crowd < known * least && least < math::infinity) return true;
  return !(threshold * least_crowd >= known * most) &&
         threshold < known * exposure_per_infector(meeting);
}

}  // namespace epijump
