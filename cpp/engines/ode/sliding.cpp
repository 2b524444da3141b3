#include "engines/ode/sliding.hpp"

#include <utility>

namespace epijump {
namespace {

constexpr double rounding = 2e-14;  // of a sum of flows, relative to their sizes
constexpr double nudge = 1.0 / 64;  // rates are linear in a weight, so it need not be small
constexpr int most_iterations = 200;
constexpr int most_sweeps = 200;
constexpr int most_slow_iterations = 6;
constexpr std::size_t largest_group = 1000;  // its matrix is dense

}  // namespace

void Sliding::set_members(std::vector<Member> members) {
  members_ = std::move(members);
  groups_.clear();
  std::size_t entries = 0;
  for (std::size_t first = 0; first < members_.size();) {
    std::size_t size = 1;
    while (first + size < members_.size() && members_[first + size].patch == members_[first].patch)
      ++size;
    groups_.push_back({first, size, entries});
    entries += size * size;
    first += size;
  }
  responses_.assign(entries, 0);
  responses_known_ = false;
}

bool Sliding::measure_drifts(double time, std::span<const double> values,
                             std::span<double> slopes) {
  if (!field_.evaluate(time, values, slopes)) return false;
  std::size_t surveyed = net_.patches;
  bool curved = false;
  for (Member& member : members_) {
    if (member.boundary->role != Boundary::Role::Empty &&
        std::exchange(surveyed, member.patch) != member.patch)
      field_.survey(member.patch);
    member.drift = field_.speed(*member.boundary, member.patch, slopes);
    member.tolerance =
        rounding * field_.gross_speed(*member.boundary, member.patch) + member.coarseness;
    if (member.dependent) member.tolerance *= 8;  // it has the errors of those it depends on
    if (pull_ > 0 && member.boundary->role == Boundary::Role::Guard && member.relaxation == 0) {
      const double* slots = state_.patch(member.patch);
      member.drift += pull_ * slots[member.boundary->gap];
      member.tolerance += pull_ * slots[member.boundary->band] / 100;
    }
    curved = curved || member.relaxation > 0;
  }
  return !curved || measure_curvatures(time, values, slopes);
}

/// Makes the drift r g'' + 2 g' + g / r, whose zero is the critically damped approach of g to 0.
bool Sliding::measure_curvatures(double time, std::span<const double> values,
                                 std::span<double> slopes) {
  double shift = math::infinity;  // in time, for a central difference along the solution
  for (Member& member : members_) {
    if (member.relaxation == 0) continue;
    const double* slots = state_.patch(member.patch);
    const double scale = slots[member.boundary->band] / Boundary::relative_band;
    shift = std::min({shift, 1e-5 * scale * rounding / member.tolerance, 1e-2 * member.relaxation});
    member.drift = 2 * member.drift + slots[member.boundary->gap] / member.relaxation;
  }
  shift = std::max(shift, 1e-11 * std::abs(time));
  shift = (time + shift) - time;
  shifted_.resize(values.size());
  shifted_slopes_.resize(values.size());
  for (const double direction : {1.0, -1.0}) {
    for (std::size_t index = 0; index < field_.counts(); ++index)
      shifted_[index] = values[index] + direction * shift * slopes[index];
    if (!field_.evaluate(time + direction * shift, shifted_, shifted_slopes_)) return false;
    for (Member& member : members_) {
      if (member.relaxation == 0) continue;
      field_.survey(member.patch);
      member.drift += direction * member.relaxation / (2 * shift) *
                      field_.speed(*member.boundary, member.patch, shifted_slopes_);
    }
  }
  for (Member& member : members_) member.tolerance *= 1 + member.relaxation / shift;
  return field_.evaluate(time, values, slopes);
}

/// Nudges one weight in every patch at once, since a patch's weights act mostly on itself.
void Sliding::measure_responses(double time, std::span<const double> values,
                                std::span<double> slopes) {
  before_ = members_;
  old_weights_.clear();
  for (const Member& member : members_) old_weights_.push_back(weight(member));
  const std::size_t most = std::ranges::max(groups_, {}, &Group::size).size;
  for (std::size_t column = 0; column < most; ++column) {
    for (const Group& group : groups_) {
      if (column >= group.size) continue;
      double& nudged = weight(members_[group.first + column]);
      nudged += nudged < 0.5 ? nudge : -nudge;
    }
    const bool finite = measure_drifts(time, values, slopes);
    for (const auto [first, size, matrix] : groups_) {
      if (column >= size) continue;
      const double old = old_weights_[first + column];
      const double step = std::exchange(weight(members_[first + column]), old) - old;
      for (std::size_t row = 0; row < size; ++row) {
        const double change = members_[first + row].drift - before_[first + row].drift;
        const bool real = finite && std::abs(change) > members_[first + row].tolerance +
                                                           before_[first + row].tolerance;
        responses_[matrix + row * size + column] = real ? change / step : 0;
      }
      before_[first + column].response = responses_[matrix + column * size + column];
    }
  }
  members_ = before_;
  for (const auto [first, size, matrix] : groups_) {
    for (std::size_t row = 0; row < size; ++row) {
      double& coarseness = members_[first + row].coarseness = 0;
      for (std::size_t column = 0; column < size; ++column)
        coarseness += 3e-16 * std::abs(responses_[matrix + row * size + column]);
    }
  }
  responses_known_ = true;
}

void Sliding::join_groups() {
  groups_.assign(1, {0, members_.size(), 0});
  responses_.assign(members_.size() * members_.size(), 0);
}

/// The largest drift that a weight could still undo, in units of its tolerance.
double Sliding::imbalance() {
  double worst = 0;
  for (const Member& member : members_) {
    const double share = weight(member);
    const bool rising = member.drift > member.tolerance;
    if (member.fixed) continue;
    if (rising ? share == 1 : share == 0) continue;
    if (std::abs(member.drift) > member.tolerance) {
      worst = std::max(worst, std::abs(member.drift) / (member.tolerance + math::smallest_normal));
    } else if (!(member.response < 0)) {
      worst = std::max(worst, 1.0);  // nothing holds it above the boundary
    }
  }
  return worst;
}

/// One projected Gauss-Seidel sweep. True if a weight moved. Each weight between 0 and 1 doubles
/// the corners of a tie, so a dependent one leaves those values only as the last resort.
bool Sliding::sweep(const Group& group, double share_of_tolerance, bool last_resort) {
  const std::span<Member> members(&members_[group.first], group.size);
  const double* matrix = &responses_[group.matrix];
  bool moved = false;
  for (std::size_t column = 0; column < group.size; ++column) {
    const Member& member = members[column];
    if (member.fixed || !(member.response < 0) ||
        std::abs(member.drift) <= member.tolerance * share_of_tolerance)
      continue;
    const double old = weight(member);
    if (member.dependent && !last_resort && (old == 0 || old == 1)) continue;
    double fresh = std::min(old - member.drift / member.response, 1.0);
    if (fresh < old * rounding) fresh = 0;
    if (fresh == old) continue;
    weight(member) = fresh;
    moved = true;
    for (std::size_t row = 0; row < group.size; ++row)
      members[row].drift += matrix[row * group.size + column] * (fresh - old);
  }
  return moved;
}

/// One step of Newton's method for the weights that act against their drift. Once those are
/// settled, each of the others follows its drift to 0 or 1.
void Sliding::solve(const Group& group) {
  for (const bool last_resort : {false, true}) {
    if (!sweep(group, 1, last_resort)) continue;
    int sweeps = 1;
    while (sweeps < most_sweeps && sweep(group, 0.25, last_resort)) ++sweeps;
    return;
  }
  for (const Member& member : std::span(members_).subspan(group.first, group.size)) {
    if (!member.fixed && !(member.response < 0))
      weight(member) = member.drift > member.tolerance ? 1 : 0;
  }
}

bool Sliding::evaluate(double time, std::span<const double> values, std::span<double> slopes) {
  if (members_.empty()) return field_.evaluate(time, values, slopes);
  double previous = math::infinity;
  int slow_iterations = 0;
  for (int iteration = 0;; ++iteration) {
    state_.pulse();
    if (!measure_drifts(time, values, slopes)) return false;
    const double worst = imbalance();
    if ((worst == 0 && responses_known_) || iteration == most_iterations) break;
    if (worst > 0.1 * previous && ++slow_iterations == most_slow_iterations && groups_.size() > 1 &&
        members_.size() <= largest_group)
      join_groups();
    if (!responses_known_ || worst > 0.01 * previous) measure_responses(time, values, slopes);
    for (const Group& group : groups_) solve(group);
    previous = worst;
  }
  for (const Member& member : members_) {
    if (member.boundary->role == Boundary::Role::Empty &&
        std::abs(member.drift) <= member.tolerance)
      slopes[member.patch * net_.counts() + member.boundary->gap] = 0;
  }
  return true;
}

bool Sliding::project(Point& point) {
  bool strayed = false;
  double pull = 0;
  resting_weights_.clear();
  for (Member& member : members_) {
    const double share = resting_weights_.emplace_back(weight(member));
    const bool guard = member.boundary->role == Boundary::Role::Guard;
    member.fixed = !(member.response < 0) || (guard && (share == 0 || share == 1));
    if (member.fixed || !guard || member.relaxation > 0) continue;
    const double* slots = state_.patch(member.patch);
    const double band = slots[member.boundary->band];
    strayed = strayed || std::abs(slots[member.boundary->gap]) > band / 8;
    // A gap is far smaller than its terms, so at this rate the weights barely change.
    pull = std::max(
        pull, field_.gross_speed(*member.boundary, member.patch) * Boundary::relative_band / band);
  }
  strayed = strayed && std::isnormal(pull);
  if (strayed) {
    pull_ = pull;
    pulled_slopes_.resize(point.slopes.size());
    if (evaluate(point.time, point.values, pulled_slopes_)) {
      for (std::size_t index = 0; index < point.values.size(); ++index)
        point.values[index] += (pulled_slopes_[index] - point.slopes[index]) / pull;
    }
    pull_ = 0;
  }
  for (std::size_t index = 0; index < members_.size(); ++index) {
    members_[index].fixed = false;
    weight(members_[index]) = resting_weights_[index];
  }
  return strayed;
}

}  // namespace epijump
