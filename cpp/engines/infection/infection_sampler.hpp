#pragma once

#include <optional>
#include <vector>

#include "engines/infection/contact_tables.hpp"
#include "engines/infection/sampler_base.hpp"

namespace epijump {

/// Draws infections under one matrix exactly, without computing anyone's force of infection.
///
/// Each infection is charged to the infector's patch, at a rate that bounds the true one: its
/// infectious count times a weight. A candidate then draws the meeting place and the victim's
/// patch, and is accepted with probability true rate over bound.
///
/// The weights come from reference values of the slowly changing quantities. When a patch outgrows
/// its reference, one factor shared by all patches rises to cover it. The tables are built again
/// only once rejections have cost several times what that does.
class InfectionSampler : public SamplerBase {
 public:
  InfectionSampler(State& state, const Infection& infection);

  /// Takes new references from the state.
  void rebuild();
  /// Fits the factors to the state and writes every patch's weight.
  void survey();

  /// Notes a change of counts in a patch. False if the weights are no longer bounds, and survey()
  /// is needed.
  bool covers(std::size_t patch) {
    const double* slots = state_.patch(patch);
    const Reference& reference = references_[patch];
    const double size = slots[infection_.size];
    const double infectious = slots[infection_.infectious];
    total_size_ += size - sizes_[patch];
    sizes_[patch] = size;
    total_infectious_ += infectious - infectious_[patch];
    infectious_[patch] = infectious;
    const double susceptible = slots[infection_.susceptible];
    return susceptible <= factors_.susceptible * reference.susceptible &&
           (susceptible <= size || beyond_size_) &&
           size * factors_.shrinkage >= reference.least_size &&
           size <= factors_.growth * reference.most_size &&
           total_size_ * factors_.shrinkage >= least_total_ &&
           slots[infection_.contact_rate.upper] <= factors_.contact * reference.contact &&
           infectious <= factors_.prevalence * size && infectious >= 0;
  }

  /// The same after a change from outside, which may be to parameters too.
  bool covers_new_values(std::size_t patch);

  /// The patch that a candidate from `source` infects, or `nowhere`.
  std::uint32_t victim(std::size_t source);

  void save(Writer& writer) const;
  void load(Reader& reader);

 private:
  struct Reference {
    double susceptible;
    double least_size;
    double most_size;
    double contact;
    double gain;  // susceptibility times probability
  };

  struct Factors {
    double susceptible = 1;
    double shrinkage = 1;
    double growth = 1;
    double contact = 1;
    double gain = 1;
    double prevalence = 1;
    double curvature = 1;  // bounds -ln(1 - q) / q
  };

  /// Bounds on those present in a place, at the references.
  struct Crowd {
    double least;
    double least_visitors;
    double most_visitors;
  };

  struct Meeting {
    std::size_t place;
    std::size_t victim;
    double presence;  // the matrix entry of the victim at the place
  };

  [[nodiscard]] bool susceptibles_exceed_size() const;
  [[nodiscard]] double share_of_crowd(double present, std::size_t place) const;
  void build_tables();
  void build_crowds();
  void fit_factors();
  void write_weights();
  [[nodiscard]] double upper_gain(std::size_t patch) const;
  [[nodiscard]] double victim_weight(const Meeting& meeting) const;
  [[nodiscard]] double victim_gain(std::size_t patch) const;
  [[nodiscard]] double visitor_scale(std::size_t place) const;
  [[nodiscard]] double combined_factor() const;
  std::optional<Meeting> draw_meeting(std::size_t source);
  bool accepts(const Meeting& meeting, std::size_t source);
  [[nodiscard]] std::pair<double, double> curvature_bounds(const Meeting& meeting,
                                                           double least_crowd,
                                                           double most_crowd) const;
  double exposure_per_infector(const Meeting& meeting);

  const PatchMatrix& matrix_;  // rows are residents
  const PatchMatrix& transpose_;
  std::vector<double> best_pair_;  // each victim's highest pair probability

  std::vector<Reference> references_;
  bool beyond_size_ = false;  // the references allow for more susceptibles than N, as of vectors
  double least_total_ = 0;
  Factors factors_;
  std::vector<double> sizes_;
  std::vector<double> infectious_;
  double total_size_ = 0;
  double total_infectious_ = 0;

  std::vector<Crowd> crowds_;
  ContactTables victims_;                // from a place
  std::optional<ContactTables> places_;  // from the infector's patch; by visits only
};

}  // namespace epijump
