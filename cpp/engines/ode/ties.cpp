#include "engines/ode/ties.hpp"

#include <numeric>
#include <utility>

namespace epijump {
namespace {

using Direction = std::vector<double>;

constexpr double slack = 1e-6;  // in an angle
constexpr std::size_t most_tied = 64;
constexpr std::size_t most_corners = 4096;

double dot(const Direction& one, const Direction& other) {
  return std::inner_product(one.begin(), one.end(), other.begin(), 0.0);
}

/// What each transition does to a gap, then what each total and time do. So "I / N < 0.1" and
/// "I < 100" face the same way if N is conserved.
Direction direction_of(State& state, std::size_t patch, const Boundary& boundary) {
  const Net& net = state.net;
  Direction direction(net.transitions.size() + net.totals.size() + 1);
  for (const auto [variable, value] : boundary.slopes) {
    const double slope = state.patch(patch)[value];
    if (variable > net.total()) {
      const auto total = std::ranges::find(net.totals, variable, &Total::value);
      direction[net.transitions.size() + static_cast<std::size_t>(total - net.totals.begin())] +=
          slope;
    }
    for (std::size_t index = 0; index < net.transitions.size(); ++index) {
      for (const Change& change : net.transitions[index].changes) {
        if (variable == change.slot || (variable == net.total() && change.slot < net.visible))
          direction[index] += slope * change.amount;
      }
    }
  }
  return direction;
}

/// As unit vectors. Time is counted in firings, or two fast-moving caps would seem to be one.
std::vector<Direction> directions_of(State& state, std::size_t patch,
                                     std::span<const Boundary* const> boundaries) {
  std::vector<Direction> directions;
  double pace = math::smallest_normal;
  for (const Boundary* boundary : boundaries) {
    Direction& direction = directions.emplace_back(direction_of(state, patch, *boundary));
    const double by_time = std::exchange(direction.back(), 0);
    const double by_firings = std::sqrt(dot(direction, direction));
    if (by_firings > 0) pace = std::max(pace, std::abs(by_time) / by_firings);
    direction.back() = by_time;
  }
  for (Direction& direction : directions) {
    direction.back() /= pace;
    const double length = std::sqrt(dot(direction, direction));
    for (double& part : direction) part /= length;
  }
  return directions;
}

bool parallel(double cosine) { return 1 - cosine * cosine < slack * slack; }

}  // namespace

bool Ties::coincide(State& state, std::size_t patch, const Boundary& one, const Boundary& other) {
  const auto directions = directions_of(state, patch, std::array{&one, &other});
  return parallel(dot(directions[0], directions[1]));
}

Ties::Ties(State& state, std::size_t patch, std::span<const Boundary* const> guards)
    : patch_(patch), twins_(guards.size()), dependent_(guards.size()) {
  const std::vector<Direction> directions = directions_of(state, patch, guards);
  std::vector<std::vector<double>> cosines(guards.size());  // with each earlier guard
  for (std::size_t last = 0; last < guards.size(); ++last) {
    for (std::size_t first = 0; first < last; ++first) {
      const double cosine = cosines[last].emplace_back(dot(directions[first], directions[last]));
      if (!parallel(cosine) || twins_[first] || twins_[last]) continue;
      tie(last, {{first, cosine}}, guards);
      if (cosine > 0 && dependent_[last]) twins_[last] = first;
    }
    for (std::size_t second = 0; second < last && !twins_[last]; ++second) {
      for (std::size_t first = 0; first < second; ++first) {
        const double between = cosines[second][first];
        const double one = cosines[last][first];
        const double two = cosines[last][second];
        if (parallel(between) || parallel(one) || parallel(two)) continue;
        const double a = (one - between * two) / (1 - between * between);
        const double b = (two - between * one) / (1 - between * between);
        if (1 - a * one - b * two < slack * slack) tie(last, {{first, a}, {second, b}}, guards);
      }
    }
  }
}

void Ties::tie(std::size_t guard, std::initializer_list<Term> terms,
               std::span<const Boundary* const> guards) {
  too_many_ = too_many_ || weights_.size() + 3 > most_tied;
  if (too_many_) return;
  // A term that joins late goes before the guard that depends on it, which is then the last.
  const bool listed = dependent_[guard];
  std::vector<Sum> sums;
  if (listed) {
    sums = std::move(sums_.back());
    sums_.pop_back();
    weights_.pop_back();
  }
  Sum& sum = sums.emplace_back();
  for (const auto [other, multiple] : terms) {
    const auto bit = static_cast<std::size_t>(std::ranges::find(weights_, guards[other]->weight) -
                                              weights_.begin());
    if (bit == weights_.size()) {
      weights_.push_back(guards[other]->weight);
      sums_.emplace_back();
    }
    (multiple > 0 ? sum.positive : sum.negative) |= std::uint64_t{1} << bit;
  }
  weights_.push_back(guards[guard]->weight);
  sums_.push_back(std::move(sums));
  dependent_[guard] = true;
}

/// A gap that is not above zero may be zero, so "H < beds" being false leaves "H > beds" open.
double Ties::share_above(std::size_t bit, std::uint64_t above, double own) const {
  for (const auto [positive, negative] : sums_[bit]) {
    const std::uint64_t terms = above & (positive | negative);
    if (terms == negative) return 0;
    if (terms == positive && positive != 0) return 1;
  }
  return own;
}

bool Ties::list_corners(const double* slots, std::vector<Corner>& corners) const {
  corners.assign(1, {0, 1});
  bool matters = false;
  for (std::size_t bit = 0; bit < weights_.size() && corners.size() <= most_corners; ++bit) {
    const double own = slots[weights_[bit]];
    for (std::size_t index = corners.size(); index-- > 0;) {
      const auto [above, share] = corners[index];
      const double part = share_above(bit, above, own);
      matters = matters || part != own;
      if (part == 0) continue;
      corners[index] = {above | std::uint64_t{1} << bit, share * part};
      if (part < 1) corners.push_back({above, share * (1 - part)});
    }
  }
  if (!matters) corners.clear();
  return !too_many_ && corners.size() <= most_corners;
}

}  // namespace epijump
