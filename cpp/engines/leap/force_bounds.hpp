#pragma once

#include <vector>

#include "engines/infection/force_of_infection.hpp"
#include "engines/leap/range.hpp"
#include "mixing/transmission_matrix.hpp"

namespace epijump {

/// Bounds an infection between patches over a box, and cuts the gap into strips, of which only the
/// last needs the counts of every patch.
///
/// A patch's rate is a * F(x, c). Here a is its own susceptibles times their susceptibility, x_k is
/// the pressure from patch k (I or I / N, as the plan says), and c stands for the contact rates,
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
  [[nodiscard]] bool admits(const Range* slots) const;
  /// `ranges` is laid out as State::slots, and every patch is admitted.
  void bound(const Range* ranges);

  [[nodiscard]] const Victim& victim(std::size_t patch) const { return victims_[patch]; }
  std::size_t draw_source(std::size_t victim, Generator& random) const {
    return slopes_.draw_source(values_, victim, random);
  }

  // These read slots that are up to date, at counts within the box.
  [[nodiscard]] double exposed(const double* slots) const {
    return slots[infection_.susceptible] * slots[infection_.susceptibility];
  }
  /// (x - x-) / (x+ - x-).
  [[nodiscard]] double filled(std::size_t source, const double* slots) const {
    return (pressure(slots) - values_[source].least) / values_[source].spread;
  }
  /// The rate less a R.
  double without_rest(std::size_t victim, const State& state);

 private:
  [[nodiscard]] double pressure(const double* slots) const;
  [[nodiscard]] bool is_linear(const Range* slots) const;
  void find_crowds(const Range* ranges);
  void set_slopes(const Range* ranges);
  /// F at the lower or the upper ends, into `force_`.
  void find_force(const Range* ranges, double Range::* end, double Range::* other_end);

  const Net& net_;
  const MixingPlan& plan_;
  const Infection& infection_;
  std::vector<Slot> inputs_;  // each once, but for those that are always rates
  ForceOfInfection force_;
  TransmissionMatrix slopes_;          // W
  TransmissionMatrix::Values values_;  // of x- and x+ - x-
  TransmissionMatrix::Values scratch_;
  std::vector<Victim> victims_;
  std::vector<double> least_pairs_;                 // each victim's lowest pair probability
  TransmissionMatrix::Values sizes_;                // N+
  std::vector<TransmissionMatrix::Values> crowds_;  // of those sizes, by stage
};

}  // namespace epijump
