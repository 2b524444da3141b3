// The bounds of InfectionSampler: references, factors and the tables built from them.

#include <numeric>

#include "engines/exact/infection_sampler.hpp"

namespace epijump {
namespace {

constexpr double headroom = 1.03;  // so that a factor need not rise again at once

/// The least factor by which `reference` covers `value`.
double needed(double value, double reference) { return value > 0 ? value / reference : 0; }

}  // namespace

InfectionSampler::InfectionSampler(State& state, const Infection& infection)
    : state_(state),
      net_(state.net),
      infection_(infection),
      best_pair_(net_.patches, 1),
      references_(net_.patches),
      sizes_(net_.patches),
      infectious_(net_.patches),
      patience_(50 + 4 * static_cast<double>(net_.patches) +
                0.2 * static_cast<double>(net_.mixing.value.size())),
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
  const auto require = [&](bool valid, const char* what, double value, const char* advice) {
    if (valid) return;
    state_.fail(state_.named(infection_.transition) + " has " + what + " " + text(value), patch,
                advice);
  };
  for (const auto& [what, slot] : {std::pair{"contact rate", infection_.contact_rate.upper},
                                   {"infectious count", infection_.infectious},
                                   {"susceptibility", infection_.susceptibility},
                                   {"probability", infection_.probability.upper}}) {
    require(math::is_rate(row[slot]), what, row[slot], "It must be finite and not negative.");
  }
  require(row[infection_.probability.lower] <= 1, "probability", row[infection_.probability.lower],
          "It must be between 0 and 1.");
  const double size = row[infection_.size];
  require(math::is_rate(size) && size >= row[infection_.susceptible] &&
              (size > 0 || row[infection_.infectious] == 0),
          "N =", size, "N must include the susceptible and the infectious.");
}

void InfectionSampler::rebuild() {
  double total = 0;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    check(patch);
    const double* row = state_.patch(patch);
    const double susceptible = row[infection_.susceptible];
    const double size = row[infection_.size];
    const double spread = infection_.constant_size ? 0 : 3 * std::sqrt(size) + 2;
    references_[patch] = {
        std::min(headroom * susceptible + 3 * std::sqrt(susceptible) + 2, size + spread),
        std::max(size - spread, 0.0), size + spread, row[infection_.contact_rate.upper],
        upper_gain(patch)};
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

double InfectionSampler::visitor_scale(std::size_t place) const {
  const double uniform = net_.mixing.uniform;
  return net_.by_visits ? uniform / std::max(crowds_[place].least, uniform) : uniform;
}

double InfectionSampler::victim_weight(const Meeting& meeting) const {
  const double susceptible = references_[meeting.victim].susceptible;
  const double gain = victim_gain(meeting.victim);
  if (net_.mixing.uniform > 0 && meeting.victim != meeting.place) {
    return visitor_scale(meeting.place) * susceptible * gain;
  }
  const double present = meeting.presence * susceptible;
  if (!net_.by_visits || present == 0) return present * gain;
  // One patch's susceptibles are at most the whole crowd, however small that gets.
  return present / std::max(crowds_[meeting.place].least, present) * gain;
}

double InfectionSampler::place_weight(std::size_t place) const {
  return references_[place].contact * victims_[place].total();
}

void InfectionSampler::build_tables() {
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
    need.susceptible =
        std::max(need.susceptible, needed(row[infection_.susceptible], reference.susceptible));
    need.shrinkage = std::max(need.shrinkage, needed(reference.least_size, size));
    need.growth = std::max(need.growth, needed(size, reference.most_size));
    need.contact =
        std::max(need.contact, needed(row[infection_.contact_rate.upper], reference.contact));
    need.gain = std::max(need.gain, needed(upper_gain(patch), reference.gain));
    need.prevalence = std::max(need.prevalence, needed(row[infection_.infectious], size));
    probability = std::max(probability, row[infection_.probability.upper] * best_pair_[patch]);
  }
  need.shrinkage = std::max(need.shrinkage, needed(least_total_, total_size_));
  for (double* factor : {&need.susceptible, &need.shrinkage, &need.growth}) {
    *factor = *factor > 1 ? *factor * headroom : 1;
  }
  if (need.contact > 0 && need.contact != 1) need.contact *= headroom;
  if (infection_.logarithmic && probability > 0) {
    constexpr double harmless = 0.002;  // a chance per contact that bends the logarithm by 0.1%
    const double ceiling =
        std::max(need.prevalence, std::min(1.0, (need.prevalence + 1 / probability) / 2));
    need.prevalence = std::max(std::min(1.25 * need.prevalence, ceiling), harmless / probability);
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
         needed(upper_gain(patch), references_[patch].gain) <= factors_.gain;
}

double InfectionSampler::combined_factor() const {
  return factors_.susceptible * (net_.by_visits ? factors_.shrinkage : 1) * factors_.contact *
         factors_.gain * factors_.curvature;
}

void InfectionSampler::survey() {
  constexpr double hopeless = 100;
  fit_factors();
  if (!(combined_factor() * factors_.growth * factors_.shrinkage < hopeless * factors_.curvature)) {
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
