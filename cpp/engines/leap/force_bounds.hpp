#pragma once

#include <optional>
#include <vector>

#include "engines/leap/range.hpp"
#include "engines/leap/relay.hpp"
#include "engines/rates/force_of_infection.hpp"

namespace epijump {

/// Bounds an infection between patches over a box, and cuts the gap into strips, of which only the
/// last needs the counts of every patch.
///
/// A patch's rate is a * F(x, c). Here a is its own susceptibles times their susceptibility, x_k is
/// the pressure from patch k (I by visits, I / N by contacts), and c stands for the contact rates,
/// the probabilities and 1 / N. F rises with x and c. With - and + for the ends of the box, let W
/// be F's slope in x at x = 0 and c-. F is convex in x and its slope rises with c, so the slope is
/// at least W throughout, and R = F(x, c) - F(x-, c-) - W (x - x-) rises with x and c, from 0. So
///
///   rate - a- F(x-, c-)  =  (a - a-) F(x-, c-)  +  sum over k of a W_k (x_k - x_k-)  +  a R,
///
/// where each term is at least 0, and at most its value at the upper ends. That is the height of
/// its strip. A point in the first needs only the victim's patch, and one in the second that and
/// one k. R is 0 without a logarithm while c is constant, and otherwise small.
class ForceBounds {
 public:
  ForceBounds(const Net& net, const Infection& infection);

  struct Victim {
    Range exposed;      // a
    double least = 0;   // F(x-, c-)
    double spread = 0;  // W (x+ - x-)
    double rest = 0;    // R at the upper ends

    [[nodiscard]] double lower() const { return exposed.low * least; }
    [[nodiscard]] double own_strip() const { return exposed.width() * least; }
    [[nodiscard]] double sources_strip() const { return exposed.high * spread; }
    [[nodiscard]] double last_strip() const { return exposed.high * rest; }
  };

  /// Whether a patch's ranges are all that the derivation takes them to be.
  [[nodiscard]] bool admits(const Range* row) const;
  /// `rows` is laid out as State::slots, and every patch is admitted.
  void bound(const Range* rows);

  [[nodiscard]] const Victim& victim(std::size_t patch) const { return victims_[patch]; }
  std::size_t draw_source(std::size_t victim, Generator& random) const {
    return relay_.draw_source(values_, victim, random);
  }

  // These read rows that are up to date, at counts within the box.
  [[nodiscard]] double exposed(const double* row) const {
    return row[infection_.susceptible] * row[infection_.susceptibility];
  }
  /// (x - x-) / (x+ - x-).
  [[nodiscard]] double filled(std::size_t source, const double* row) const {
    return (pressure(row) - values_[source].least) / values_[source].spread;
  }
  /// The rate less a R.
  double without_rest(std::size_t victim, const State& state);

 private:
  [[nodiscard]] double pressure(const double* row) const;
  [[nodiscard]] bool is_linear(const Range* row) const;
  void link_layers();
  void find_crowds(const Range* rows);
  void set_slopes(const Range* rows);
  void set_layers_slopes(const Range* rows);
  /// F at the lower or the upper ends, into `force_`.
  void find_force(const Range* rows, double Range::* end, double Range::* other_end);
  void find_layered_force(const Range* rows, double Range::* end, double Range::* other_end);

  const Net& net_;
  const Infection& infection_;
  Relay relay_;
  Relay::Values values_;  // of x- and x+ - x-
  Relay::Values scratch_;
  std::vector<Victim> victims_;
  std::vector<double> least_pairs_;  // each victim's lowest pair probability
  std::vector<Relay::Pair> sizes_;   // N+
  std::vector<Relay::Pair> crowds_;  // of those sizes

  // The force is worked out by the code that defines it, from rows or arrays with the box's ends.
  Infection renumbered_;
  State corner_;
  ForceOfInfection at_corner_;
  LayeredForce layered_;
  std::vector<double> corner_sizes_;
  std::vector<double> corner_infectious_;
  std::vector<double> corner_contact_rates_;
  std::vector<double> force_;
};

}  // namespace epijump
