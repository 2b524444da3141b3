#pragma once

#include <span>
#include <vector>

#include "model/net.hpp"

namespace epijump {

/// The force of infection under a LayeredMixing, worked out one axis at a time.
///
/// It reads plain arrays and no state. While sizes are above zero, the force rises with the
/// infectious and the contact rates and falls with the sizes, so bounds on those give bounds on it.
class LayeredForce {
 public:
  explicit LayeredForce(const Net& net) : mixing_(net.layered), by_visits_(net.by_visits) {}

  /// The rate for each susceptible, before susceptibility. All arrays are by patch, but
  /// `contact_rates` is [layer][patch], with the layers' weights included.
  void compute(std::span<const double> sizes, std::span<const double> infectious,
               std::span<const double> contact_rates, std::vector<double>& force);

 private:
  void find_prevalence(std::span<const double> sizes, std::span<const double> infectious);
  void add_groups(const std::vector<double>& met, std::span<const double> contact_rates);

  const LayeredMixing& mixing_;
  bool by_visits_;
  // These are [region][group], so that a product over regions takes all groups in one vector.
  std::vector<double> sizes_;
  std::vector<double> crowds_;  // of those sizes
  std::vector<double> prevalence_;
  std::vector<double> hazards_;
  std::vector<double> scratch_;
  // And these are [group][region].
  std::vector<double> turned_;
  std::vector<double> contacted_;
};

}  // namespace epijump
