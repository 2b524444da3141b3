#include "engines/rates/layered_sampler.hpp"

#include "frozen/layered.hpp"

namespace epijump {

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

  const std::size_t last = mixing_.groups.size() - 1;
  std::size_t layer = region_layer * mixing_.groups.size();
  if (last > 0) {
    const double* sums = &layer_sums_[sums_at(region_layer, crowd)];
    const double target = random.uniform() * sums[last];
    for (std::size_t each = 0; each < last; ++each) layer += sums[each] <= target ? 1 : 0;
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

/// Each hop would wait on memory for the last. But most stay in the infector's region, so what they
/// will read can be loaded all at once.
void LayeredSampler::fetch(std::size_t source) const {
  const std::size_t inner = mixing_.regions_outer ? mixing_.group_count : mixing_.region_count;
  const std::size_t region = mixing_.regions_outer ? source / inner : source % inner;
  const std::size_t group = mixing_.regions_outer ? source % inner : source / inner;
  __builtin_prefetch(&patches_[source]);
  __builtin_prefetch(&layer_sums_[sums_at(0, source)]);
  places_.front().fetch(group, region);
  for (std::size_t layer = 0; layer < mixing_.groups.size(); ++layer)
    groups_[layer].fetch(region, group);
  if (homes_) homes_->fetch_any_lane(region);
}

std::uint32_t LayeredSampler::victim(std::size_t source) {
  fetch(source);
  const std::optional<Meeting> meeting = draw_meeting(patches_[source]);
  if (meeting && accepts(*meeting, patches_[source]))
    return static_cast<std::uint32_t>(meeting->victim);
  waste_ += 1;
  return nowhere;
}

double LayeredSampler::true_contact_rate(const Meeting& meeting) {
  double* row = state_.patch(meeting.host);
  const Bounded& slots = infection_.layers[meeting.layer];
  if (slots.exact == slots.upper) return row[slots.exact];
  row[net_.time()] = state_.time;
  execute(net_.instant_program, row);
  if (!math::is_rate(row[slots.exact]))
    state_.fail_rate(infection_.transition, meeting.host, row[slots.exact]);
  return row[slots.exact];
}

double LayeredSampler::true_crowd(const Patch& place) {
  const double* sizes = &sizes_[place.group * mixing_.region_count];
  double crowd = 0;
  double read = 0;
  mixing_.region_columns.front().for_each_in_row(place.region,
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
    const double residents = mixing_.regions.front().diagonal[place.region] * place.size;
    least = residents + place.least_visitors;
    most = residents + place.most_visitors;
  }
  if (!(known > 0)) return false;

  // Settle the candidate from bounds where they suffice, computing the dearer parts last.
  const double* host = state_.patch(meeting.host);
  const Bounded& contact_rate = infection_.layers[meeting.layer];
  if (threshold * most < known * host[contact_rate.lower]) return true;
  if (threshold * least >= known * host[contact_rate.upper]) return false;
  known *= true_contact_rate(meeting);
  if (threshold * most < known) return true;
  return homes_ && threshold * least < known && threshold * true_crowd(place) < known;
}

}  // namespace epijump
