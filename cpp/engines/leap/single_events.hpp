#pragma once

#include <optional>
#include <vector>

#include "containers/sum_tree.hpp"
#include "engines/leap/range.hpp"
#include "engines/leap/routes.hpp"

namespace epijump {

/// The time after a wait, however short, so that no two points that are timed share an instant.
inline double after(double time, double wait) {
  return time + wait > time ? time + wait : std::nextafter(time, math::infinity);
}

/// The few routes whose sure points a leap takes one by one, by the direct method, while it counts
/// those of the others in bulk. If all the routes that change a count are among them, that count is
/// known at every instant.
///
/// A rate that is such a count X times a rest then has a better lower bound. With - and + for the
/// ends of the box, X rest- <= rate <= X rest- + X+ (rest+ - rest-). So the points under X rest-
/// are sure, however wide the range of X, and the strip of doubtful points rides on top of them. It
/// is empty if the rest is constant. No sure point depends on a count that is not known.
class SingleEvents {
 public:
  struct Entry {
    std::uint32_t route;
    std::size_t place;  // in State::slots, of X, or else of the number 1
    double rest;        // at its least
    double gap;         // the height of the strip
  };

  SingleEvents(const State& state, const Routes& routes);

  // Choosing the routes of a box, whose bounds by route are `lower` and `upper`.
  void clear();
  /// Takes a route with the bounds that it has, unless it is taken already.
  void take(std::uint32_t route, double lower, double upper);
  /// Takes the routes that change a count or are multiples of it, if that spares more doubtful
  /// points than it adds single events. `ranges` are the patch's.
  void consider(std::size_t patch, Slot count, const Range* ranges, std::span<const double> lower,
                std::span<const double> upper);
  [[nodiscard]] const std::vector<Entry>& entries() const { return entries_; }
  [[nodiscard]] const Entry* entry_of(std::size_t route) const {
    return indices_[route] == absent ? nullptr : &entries_[indices_[route]];
  }
  /// The rate of its sure points, at the state's counts.
  [[nodiscard]] double sure_rate(const Entry& entry) const {
    return entry.rest * state_.slots[entry.place];
  }
  /// Lowers the estimated rate of each route that uses up its X to what X can supply in a span.
  void limit_to_supply(std::vector<double>& rates, double span) const;

  /// Of one event, in the units of Costs.
  [[nodiscard]] double cost(std::size_t route) const;

  // Drawing a leap.
  void start(Generator& random);
  /// The route of the next sure point, if it comes before `until`. `now` goes to it, or to `until`.
  std::optional<std::size_t> next(double& now, double until, Generator& random);
  /// Call it after each firing of a route that is taken.
  void fired(std::size_t route);

 private:
  static constexpr std::uint32_t absent = ~std::uint32_t{0};

  const State& state_;
  const Routes& routes_;
  std::vector<Entry> entries_;
  std::vector<std::pair<std::size_t, Slot>> counts_;  // each X, with its patch
  std::vector<std::uint32_t> indices_;                // by route
  SumTree rates_{0};                                  // by entry
  double hazard_ = 0;                                 // that is left until the next point
};

}  // namespace epijump
