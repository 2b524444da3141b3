#include "engines/rates/layered_force.hpp"

namespace epijump {

/// By visits it is that among those present at each place, and else that among residents.
void LayeredForce::find_prevalence(std::span<const double> sizes,
                                   std::span<const double> infectious) {
  const std::size_t groups = mixing_.group_count;
  sizes_.resize(sizes.size());
  prevalence_.resize(sizes.size());
  bool resized = crowds_.empty();
  mixing_.for_each_patch([&](std::size_t region, std::size_t group, std::size_t patch) {
    const std::size_t cell = region * groups + group;
    resized = resized || sizes_[cell] != sizes[patch];
    sizes_[cell] = sizes[patch];
    prevalence_[cell] = infectious[patch];
  });
  if (by_visits_) {
    const PatchMatrix& visitors = mixing_.region_columns.front();
    if (resized) visitors.multiply_columns(sizes_, crowds_);
    visitors.multiply_columns(prevalence_, scratch_);
    prevalence_.swap(scratch_);
  }
  const std::vector<double>& divisors = by_visits_ ? crowds_ : sizes_;
  for (std::size_t cell = 0; cell < prevalence_.size(); ++cell)
    prevalence_[cell] = apply(Op::Share, prevalence_[cell], divisors[cell]);
}

/// Adds to the hazards what each layer of the groups makes of the prevalence met in each region.
void LayeredForce::add_groups(const std::vector<double>& met,
                              std::span<const double> contact_rates) {
  const std::size_t regions = mixing_.region_count;
  const std::size_t groups = mixing_.group_count;
  turned_.resize(met.size());
  mixing_.for_each_patch([&](std::size_t region, std::size_t group, std::size_t /*patch*/) {
    turned_[group * regions + region] = met[region * groups + group];
  });
  for (const PatchMatrix& layer : mixing_.groups) {
    layer.multiply_columns(turned_, contacted_);
    mixing_.for_each_patch([&](std::size_t region, std::size_t group, std::size_t patch) {
      hazards_[region * groups + group] +=
          contact_rates[patch] * contacted_[group * regions + region];
    });
    contact_rates = contact_rates.subspan(met.size());
  }
}

void LayeredForce::compute(std::span<const double> sizes, std::span<const double> infectious,
                           std::span<const double> contact_rates, std::vector<double>& force) {
  find_prevalence(sizes, infectious);
  hazards_.assign(sizes.size(), 0);
  if (by_visits_) {
    add_groups(prevalence_, contact_rates);
    mixing_.regions.front().multiply_columns(hazards_, scratch_);
    hazards_.swap(scratch_);
  } else {
    for (const PatchMatrix& layer : mixing_.regions) {
      layer.multiply_columns(prevalence_, scratch_);
      add_groups(scratch_, contact_rates);
      contact_rates = contact_rates.subspan(mixing_.groups.size() * sizes.size());
    }
  }
  force.resize(sizes.size());
  mixing_.for_each_patch([&](std::size_t region, std::size_t group, std::size_t patch) {
    force[patch] = hazards_[region * mixing_.group_count + group];
  });
}

}  // namespace epijump
