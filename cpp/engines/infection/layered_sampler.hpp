#pragma once

#include <optional>
#include <span>
#include <vector>

#include "engines/infection/contact_tables.hpp"
#include "engines/infection/sampler_base.hpp"

namespace epijump {

/// Draws infections under a layered plan exactly, with the same contract as InfectionSampler.
///
/// Each infection is charged to the infector's patch, at a rate that bounds the true one: its
/// prevalence times a weight. A candidate then moves along one axis at a time, to the region where
/// the two meet, the victim's group and, by visits, the victim's own region. It is accepted with
/// probability true rate over bound. layered_sampler.cpp derives the bound.
class LayeredSampler : public SamplerBase {
 public:
  LayeredSampler(State& state, const Infection& infection);

  /// Takes new references from the state.
  void rebuild();
  /// Fits the factors to the state and writes every patch's weight.
  void survey();

  /// Notes a change of counts in a patch. False if the weights are no longer bounds, and survey()
  /// is needed.
  bool covers(std::size_t patch) {
    const double* slots = state_.patch(patch);
    Patch& known = patches_[patch];
    const double size = slots[infection_.size];
    const double infectious = slots[infection_.infectious];
    if (size != known.size && !notes_size(known, size)) return false;
    return exposure(slots) <= exposure_factor_ * known.most_exposure && infectious >= 0 &&
           (size > 0 || infectious == 0) &&
           (!infection_.layers_read_counts || covers_contact_rates(patch));
  }

  /// The same after a change from outside, which may be to parameters too.
  bool covers_new_values(std::size_t patch);

  /// The patch that a candidate from `source` infects, or `nowhere`.
  std::uint32_t victim(std::size_t source);

  void save(Writer& writer) const;
  void load(Reader& reader);

 private:
  struct alignas(64) Patch {
    double most_exposure = 0;  // this and the next two are references
    double least_size = 0;
    double most_size = 0;
    double size = 0;
    double least_visitors = 0;  // of its group, in its region
    double most_visitors = 0;
    double weight = 0;  // before the factors
    std::uint32_t region = 0;
    std::uint32_t group = 0;
  };

  /// A group's size over all regions.
  struct Total {
    double least = 0;
    double size = 0;
  };

  struct Meeting {
    std::size_t layer;
    double presence;    // the matrix entry of the infector's region at the place
    std::size_t crowd;  // the patch of the infector's group at the place
    std::size_t host;   // that of the victim's group at the place
    std::size_t victim;
  };

  [[nodiscard]] double exposure(const double* slots) const {
    return slots[infection_.susceptible] * slots[infection_.susceptibility];
  }
  void set_size(Patch& known, double size) {
    known.size = sizes_[known.group * mixing_.regions.size + known.region] = size;
  }
  bool notes_size(Patch& known, double size);
  [[nodiscard]] bool fits_size(const Patch& known) const;
  [[nodiscard]] bool covers_contact_rates(std::size_t patch) const;
  void read_sizes();
  bool fit_factors();
  void write_weights();

  void build_tables();
  void build_visitors();
  std::vector<double> build_homes();
  void build_groups(std::size_t region_layer, const std::vector<double>& exposed);
  void build_places(std::size_t region_layer);
  [[nodiscard]] double least_crowd(const Patch& place) const;
  [[nodiscard]] double most_share(const Patch& source, const Patch& place, double presence) const;
  /// Where the running sums over the groups' layers begin.
  [[nodiscard]] std::size_t sums_at(std::size_t region_layer, std::size_t patch) const {
    return (region_layer * net_.patches + patch) * group_layers_;
  }

  void fetch(std::size_t source) const;
  std::size_t draw_region_layer(const Patch& source);
  std::optional<Meeting> draw_meeting(const Patch& source);
  bool accepts(const Meeting& meeting, const Patch& source);
  double true_crowd(const Patch& place);

  const MixingPlan& mixing_;
  std::size_t group_layers_;

  std::vector<Patch> patches_;
  std::vector<double> sizes_;               // again, as [group][region], to add up a crowd
  std::vector<Total> totals_;               // by group
  std::vector<double> most_contact_rates_;  // references, [patch][layer]
  double exposure_factor_ = 1;
  double contact_factor_ = 1;

  std::vector<ContactTables> places_;   // by layer of the regions
  std::vector<double> layer_sums_;      // see sums_at()
  std::vector<ContactTables> groups_;   // by layer
  std::optional<ContactTables> homes_;  // by visits only
};

}  // namespace epijump
