#include "engines/ode/sides.hpp"

#include <utility>

namespace epijump {
namespace {

using Role = Boundary::Role;
constexpr int swings_to_settle = 6;

}  // namespace

Sides::Sides(State& state, Field& field, Sliding& sliding, double relative_tolerance)
    : state_(state),
      net_(state.net),
      field_(field),
      sliding_(sliding),
      wander_(std::clamp(100 * relative_tolerance, 1e-8, 1e-3)),
      sides_(net_.patches * net_.boundaries.size()) {}

void Sides::forget() {
  std::ranges::fill(sides_, Side{});
  sliding_.set_members({});
  restore_weights();
}

void Sides::restore_weights() {
  for (std::size_t index = 0; index < size(); ++index) {
    if (boundary(index).role != Role::Watch)
      state_.patch(patch_of(index))[boundary(index).weight] = sides_[index].weight;
  }
}

std::size_t Sides::index_of(const Sliding::Member& member) const {
  return member.patch * net_.boundaries.size() +
         static_cast<std::size_t>(member.boundary - net_.boundaries.data());
}

double Sides::gap(std::size_t index, const Point& point) const {
  const Boundary& each = boundary(index);
  // The rows hold no negative count, so they cannot show how far one has overshot.
  return each.role == Role::Empty ? point.values[patch_of(index) * net_.counts() + each.gap]
                                  : state_.patch(patch_of(index))[each.gap];
}

double Sides::scale(std::size_t index) const {
  return state_.patch(patch_of(index))[boundary(index).band] / Boundary::relative_band;
}

/// How small a gap counts as zero. While the solution rests on one guard it strays a little, and
/// another, such as "H > beds" beside "H < beds", may lie in the very same place.
double Sides::nearness(std::size_t index) const {
  const std::size_t first = patch_of(index) * net_.boundaries.size();
  bool resting = false;
  for (std::size_t other = first; other < first + net_.boundaries.size(); ++other)
    resting = resting || (other != index && !ahead(other) && boundary(other).role == Role::Guard);
  return (resting ? wander_ : Boundary::relative_band) * scale(index);
}

Sides::Margin Sides::margin(std::size_t index, const Point& point) const {
  const Boundary& each = boundary(index);
  const Side& side = sides_[index];
  const double value = gap(index, point);
  const double speed = field_.speed(each, patch_of(index), point.slopes);
  const double band = state_.patch(patch_of(index))[each.band];
  const double sign = side.place == Place::Above ? 1 : -1;
  if (each.role == Role::Empty) return {value, speed, 0};
  if (each.role == Role::Guard)
    return {sign * (value - side.level) + band / 4, sign * speed, band / 4};
  // A condition changes where the gap equals the band. One that turns false is followed to zero,
  // so that "X >= 5" fires with X at 5 or more, and "X == 5" within the band.
  return {side.place == Place::Above ? value : 1.5 * band - value, sign * speed, band / 2};
}

bool Sides::move_anchors(std::size_t patch) {
  double* row = state_.patch(patch);
  bool moved = false;
  for (const auto [anchor, value] : net_.anchors) {
    if (row[anchor] == row[value] || !std::isfinite(row[value])) continue;
    row[anchor] = row[value];
    moved = true;
  }
  if (moved) field_.survey(patch);
  return moved;
}

/// True if the rates change.
bool Sides::put(std::size_t index, Place place, double gap) {
  Side& side = sides_[index];
  const bool moved = std::exchange(side.place, place) != place;
  if (boundary(index).role == Role::Watch) return false;
  side.level = place == Place::Above ? std::min(gap, 0.0) : std::max(gap, 0.0);
  if (place != Place::On) side.relaxation = 0;
  double& weight = state_.patch(patch_of(index))[boundary(index).weight];
  const double wanted = place == Place::Above ? 1 : 0;
  return std::exchange(weight, wanted) != wanted || moved;
}

bool Sides::touches(std::size_t index, const Point& point, bool afresh) const {
  const Side& side = sides_[index];
  const double value = gap(index, point);
  if (boundary(index).role == Role::Empty) return value <= 0;
  if (side.place == Place::On)
    return std::abs(value) <= (side.relaxation > 0 ? 10 : 1) * wander_ * scale(index);
  if (afresh) return std::abs(value) <= nearness(index);
  return margin(index, point).value < 0 && std::abs(value) <= 100 * wander_ * scale(index);
}

/// Puts every boundary that the solution touches on trial as one to rest on. True if any changed.
bool Sides::review_patch(std::size_t patch, const Point& point, bool afresh) {
  field_.survey(patch);
  bool changed = move_anchors(patch) || afresh;
  const std::size_t first = patch * net_.boundaries.size();
  const std::size_t last = first + net_.boundaries.size();
  for (std::size_t index = first; index < last && !changed; ++index) {
    changed = boundary(index).role != Role::Watch && ahead(index) && touches(index, point, false);
  }
  const bool all_on_trial = changed;
  for (std::size_t index = first; index < last; ++index) {
    const double value = gap(index, point);
    const Place place = sides_[index].place;
    if (boundary(index).role == Role::Watch) {
      put(index, value > Boundary::relative_band * scale(index) ? Place::Above : Place::Below,
          value);
    } else if (touches(index, point, afresh) || (all_on_trial && touches(index, point, true))) {
      // Weights start from zero, so that those that only feed each other stay there.
      if (all_on_trial) put(index, Place::On, value);
    } else if (place == Place::On || afresh || margin(index, point).value < 0) {
      changed = put(index, value > 0 ? Place::Above : Place::Below, value) || changed;
    } else {
      put(index, place, value);
    }
  }
  return changed;
}

/// A guard that acts on its gap only through another compartment makes the solution swing across
/// the boundary ever faster. Once the swings are within the tolerance it is taken to rest there.
bool Sides::swings_too_fast(std::size_t index, double speed, double time) {
  Side& side = sides_[index];
  const double lasted = time - std::exchange(side.last_crossing, time);
  const bool small = std::abs(speed) * lasted / 4 < wander_ * scale(index);
  side.small_swings = small ? side.small_swings + 1 : 0;
  if (side.small_swings < swings_to_settle || !(lasted > 0)) return false;
  side.small_swings = 0;
  side.relaxation =
      std::max(lasted, 1e-4 * scale(index) / field_.gross_speed(boundary(index), patch_of(index)));
  if (!std::isfinite(side.relaxation)) side.relaxation = lasted;
  return true;
}

/// Lets go of a boundary that nothing holds the solution on. True if the members must change.
bool Sides::release(const Sliding::Member& member, const Point& point) {
  const std::size_t index = index_of(member);
  const double value = gap(index, point);
  const bool moving = std::abs(member.drift) > member.tolerance;
  const bool saturated = sliding_.weight(member) == (member.drift > 0 ? 1 : 0);
  if (member.boundary->role == Role::Empty)
    return moving && member.drift > 0 && saturated && put(index, Place::Above, 0);
  const bool restoring = member.response < 0;
  if (member.relaxation > 0) {
    if (restoring && (!saturated || std::abs(value) < wander_ * scale(index))) return false;
    return put(index, value > 0 ? Place::Above : Place::Below, value);
  }
  if (restoring && !(moving && saturated)) return false;
  if (swings_too_fast(index, member.drift, point.time)) return true;
  const bool above = moving ? member.drift > 0 : value > nearness(index);
  return put(index, above ? Place::Above : Place::Below, value);
}

void Sides::list_members() {
  std::vector<Sliding::Member> members;
  for (std::size_t index = 0; index < size(); ++index) {
    if (!ahead(index))
      members.push_back({patch_of(index), &boundary(index), sides_[index].relaxation});
  }
  sliding_.set_members(std::move(members));
}

bool Sides::update(Point& point, bool afresh) {
  if (sides_.empty()) return !afresh || sliding_.evaluate(point.time, point.values, point.slopes);
  const double elapsed = point.time - std::exchange(last_update_, point.time);
  bool changed = false;
  for (Sliding::Member& member : sliding_.members()) {
    if (member.relaxation == 0 || afresh) continue;
    // Steering more gently, up to the gap's own time scale, allows longer steps.
    const std::size_t index = index_of(member);
    field_.survey(member.patch);
    const double natural = scale(index) / field_.gross_speed(*member.boundary, member.patch);
    if (member.relaxation >= natural / 2) continue;
    sides_[index].relaxation = std::min(member.relaxation + elapsed / 5, natural);
    changed = true;
  }
  for (std::size_t patch = 0; patch < net_.patches; ++patch)
    changed = review_patch(patch, point, afresh) || changed;
  do {
    if (changed) {
      list_members();
      if (!sliding_.evaluate(point.time, point.values, point.slopes)) return false;
      for (std::size_t patch = 0; patch < net_.patches; ++patch) field_.survey(patch);
    }
    changed = false;
    for (const Sliding::Member& member : sliding_.members())
      changed = release(member, point) || changed;
  } while (changed);
  for (std::size_t index = 0; index < size(); ++index) {
    if (boundary(index).role != Role::Watch)
      sides_[index].weight = state_.patch(patch_of(index))[boundary(index).weight];
  }
  return true;
}

}  // namespace epijump
