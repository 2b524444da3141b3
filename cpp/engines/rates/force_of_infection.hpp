#pragma once

// The force of infection between patches, as docs/reference/metapopulations.md defines it. The
// samplers of the exact engines only bound it, and come here for what they cannot settle. Within a
// single patch it is an ordinary formula, which the compiler writes.

#include <optional>
#include <span>
#include <vector>

#include "engines/rates/layered_force.hpp"
#include "state/state.hpp"

namespace epijump {

/// Those who are at a place, from however many patches.
struct Presence {
  double crowd = 0;
  double infectious = 0;  // weighted by the victim's pair probabilities, if there are any
  std::size_t patches = 0;
};

Presence present_at(const Net& net, const Infection& infection, std::size_t victim,
                    std::size_t place, std::span<const double> sizes,
                    std::span<const double> infectious);

/// Whether the residents of another patch meet this one's contact rate.
bool hosts_visitors(const Net& net, std::size_t patch);

class ForceOfInfection {
 public:
  explicit ForceOfInfection(State& state) : state_(state), net_(state.net), layered_(net_) {}

  /// The rate of an infection in every patch, from rows that are up to date.
  void compute(const Infection& infection, std::vector<double>& force);

 private:
  bool mixing_is_full();
  /// Sets the crowds, and the hazards to the infectious among them.
  void find_those_present();
  void mix(const std::vector<double>& x, std::vector<double>& force);
  void by_visits(const Infection& infection, std::vector<double>& force);
  void in_layers(const Infection& infection, std::vector<double>& force);

  State& state_;
  const Net& net_;
  std::optional<bool> full_;
  std::vector<double> sizes_;
  std::vector<double> infectious_;
  std::vector<double> crowds_;
  std::vector<double> hazards_;
  std::vector<double> contact_rates_;  // [layer][patch]
  LayeredForce layered_;
};

}  // namespace epijump
