#include "engines/ode/sides.hpp"

#include <utility>

namespace epijump {
namespace {

using Role = Boundary::Role;
constexpr int swings_to_settle = 6;

}  // namespace

Sides::Sides(State& state, VectorField& field, Sliding& sliding, double relative_tolerance)
    : state_(state),
      net_(state.net),
      field_(field),
      sliding_(sliding),
      wander_(std::clamp(100 * relative_tolerance, 1e-8, 1e-3)),
      sides_(net_.patches * net_.boundaries.size()),
      strays_(net_.patches) {}

void Sides::forget() {
  std::ranges::fill(sides_, Side{});
  sliding_.set_members({});
  field_.set_ties({});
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
  const Boundary& surface = boundary(index);
  // The slots hold no negative count, so they cannot show how far one has overshot.
  return surface.role == Role::Empty ? point.values[patch_of(index) * net_.counts() + surface.gap]
                                     : state_.patch(patch_of(index))[surface.gap];
}

double Sides::scale(std::size_t index) const {
  return state_.patch(patch_of(index))[boundary(index).band] / Boundary::relative_band;
}

double Sides::nearness(std::size_t index) const { return strays_[patch_of(index)] * scale(index); }

/// The solution is a little off the guards that it touches, and another, such as "H > beds" beside
/// "H < beds", may lie in the very same place.
void Sides::measure_stray(std::size_t patch, const Point& point, bool afresh) {
  double stray = Boundary::relative_band;
  const std::size_t first = patch * net_.boundaries.size();
  for (std::size_t index = first; index < first + net_.boundaries.size(); ++index) {
    if (boundary(index).role != Role::Guard || (afresh && ahead(index)) ||
        !touches(index, point, false))
      continue;
    const double own = 4 * std::abs(gap(index, point)) / scale(index);
    stray = std::max(stray, sides_[index].relaxation > 0 ? wander_ : own);
  }
  strays_[patch] = std::min(stray, wander_);
}

Sides::Margin Sides::margin(std::size_t index, const Point& point) const {
  const Boundary& surface = boundary(index);
  if (surface.led_from_elsewhere(patch_of(index))) return {math::infinity, 0, 0};
  const Side& side = sides_[index];
  const double value = gap(index, point);
  const double speed = field_.speed(surface, patch_of(index), point.slopes);
  const double band = state_.patch(patch_of(index))[surface.band];
  const double sign = side.place == Place::Above ? 1 : -1;
  if (surface.role == Role::Empty) return {value, speed, 0};
  // A total of counts stops at zero, and so cannot show that it has got there by going below.
  if (surface.role == Role::Guard && surface.summed && side.place == Place::Above && value == 0 &&
      band == 0 && !(speed > 0))
    return {-math::smallest_normal, 0, math::smallest_normal};
  if (surface.role == Role::Guard)
    return {sign * (value - side.level) + band / 4, sign * speed, band / 4};
  // A condition changes where the gap equals the band. One that turns false is followed to zero,
  // so that "X >= 5" fires with X at 5 or more, and "X == 5" within the band.
  return {side.place == Place::Above ? value : 1.5 * band - value, sign * speed, band / 2};
}

/// Moves the anchors of floor(). True if a guard's gap jumps, so that its side must be found
/// afresh.
bool Sides::move_anchors(std::size_t patch) {
  double* slots = state_.patch(patch);
  bool moved = false;
  for (const auto [anchor, value] : net_.anchors) {
    if (slots[anchor] == slots[value] || !std::isfinite(slots[value])) continue;
    slots[anchor] = slots[value];
    moved = true;
  }
  old_gaps_.clear();
  for (const Boundary& surface : net_.boundaries) old_gaps_.push_back(slots[surface.gap]);
  if (moved) field_.survey(patch);
  bool any = false;
  for (std::size_t index = 0; index < old_gaps_.size(); ++index) {
    const Boundary& surface = net_.boundaries[index];
    const bool jumped =
        surface.role == Role::Guard && std::abs(slots[surface.gap] - old_gaps_[index]) > 0;
    sides_[patch * old_gaps_.size() + index].jumped = jumped;
    any = any || jumped;
  }
  return any;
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

void Sides::put_after_jump(std::size_t index, double gap) {
  Side& side = sides_[index];
  const bool landed = std::abs(gap) <= nearness(index);
  // A floor() that passes one whole number after another does not swing around one boundary.
  if (std::exchange(side.landed, landed) && landed) side.small_swings = 0;
  side.relaxation = 0;
  const Place beside = gap > 0 ? Place::Above : Place::Below;
  put(index, landed ? Place::On : beside, gap);
}

bool Sides::touches(std::size_t index, const Point& point, bool afresh) const {
  if (boundary(index).led_from_elsewhere(patch_of(index))) return false;
  const Side& side = sides_[index];
  const double value = gap(index, point);
  if (boundary(index).role == Role::Empty) return value <= 0;
  if (side.place == Place::On) {
    const bool steered = sides_[side.twin.value_or(index)].relaxation > 0;
    return std::abs(value) <= (steered ? 10 : 1) * wander_ * scale(index);
  }
  if (afresh) return std::abs(value) <= nearness(index);
  return margin(index, point).value < 0 && std::abs(value) <= 100 * wander_ * scale(index);
}

/// Supposes that the solution rests on every boundary that it touches, until release() finds
/// otherwise. True if any changed.
bool Sides::review_patch(std::size_t patch, const Point& point, bool afresh) {
  field_.survey(patch);
  measure_stray(patch, point, afresh);
  bool changed = move_anchors(patch) || afresh;
  const std::size_t first = patch * net_.boundaries.size();
  const std::size_t last = first + net_.boundaries.size();
  for (std::size_t index = first; index < last && !changed; ++index) {
    changed = boundary(index).role != Role::Watch && ahead(index) && touches(index, point, false);
  }
  const bool all_on_trial = changed;
  for (std::size_t index = first; index < last; ++index) {
    if (boundary(index).led_from_elsewhere(patch)) continue;
    const double value = gap(index, point);
    const Place place = sides_[index].place;
    if (boundary(index).role == Role::Watch) {
      put(index, value > Boundary::relative_band * scale(index) ? Place::Above : Place::Below,
          value);
    } else if (sides_[index].jumped) {
      put_after_jump(index, value);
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
  if ((restoring && !(moving && saturated)) || (member.dependent && !moving)) return false;
  if (swings_too_fast(index, member.drift, point.time)) return true;
  const bool above = moving ? member.drift > 0 : value > nearness(index);
  return put(index, above ? Place::Above : Place::Below, value);
}

void Sides::list_members() {
  std::vector<Sliding::Member> members;
  std::vector<Ties> all_ties;
  std::vector<const Boundary*> guards;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const std::size_t first = patch * net_.boundaries.size();
    const std::size_t last = first + net_.boundaries.size();
    guards.clear();
    for (std::size_t index = first; index < last; ++index) {
      if (!ahead(index) && boundary(index).role == Role::Guard) guards.push_back(&boundary(index));
    }
    std::optional<Ties> ties;
    if (guards.size() > 1) ties.emplace(state_, patch, guards);
    for (std::size_t index = first, guard = 0; index < last; ++index) {
      Side& side = sides_[index];
      side.twin.reset();
      if (ahead(index)) continue;
      Sliding::Member member{patch, &boundary(index), side.relaxation};
      if (ties && boundary(index).role == Role::Guard) {
        if (const auto twin = ties->twin(guard)) side.twin = index_of({patch, guards[*twin]});
        member.dependent = ties->dependent(guard++);
      }
      if (!side.twin) members.push_back(member);
    }
    if (ties && !ties->weights().empty()) all_ties.push_back(std::move(*ties));
  }
  sliding_.set_members(std::move(members));
  field_.set_ties(std::move(all_ties));
}

/// A guard that has been let go takes its twins with it.
void Sides::follow_twins() {
  for (std::size_t index = 0; index < size(); ++index) {
    const auto twin = sides_[index].twin;
    if (twin && ahead(*twin))
      put(index, sides_[*twin].place, state_.patch(patch_of(index))[boundary(index).gap]);
  }
}

/// A step strays from a guard that it rests on, and is then projected back. A condition that lies
/// on that guard has not changed meanwhile.
void Sides::rest_watches() {
  for (const Sliding::Member& member : sliding_.members()) {
    if (member.boundary->role != Role::Guard || member.relaxation > 0) continue;
    const double* slots = state_.patch(member.patch);
    for (const Boundary& watch : net_.boundaries) {
      if (watch.role == Role::Watch && std::abs(slots[watch.gap]) <= slots[watch.band] &&
          Ties::coincide(state_, member.patch, watch, *member.boundary))
        sides_[index_of({member.patch, &watch})].place = Place::On;
    }
  }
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
    if (changed) follow_twins();
  } while (changed);
  rest_watches();
  for (std::size_t index = 0; index < size(); ++index) {
    if (boundary(index).role != Role::Watch)
      sides_[index].weight = state_.patch(patch_of(index))[boundary(index).weight];
  }
  return true;
}

}  // namespace epijump
