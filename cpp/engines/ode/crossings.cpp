#include "engines/ode/crossings.hpp"

#include <utility>

namespace epijump {

void interpolate(const Point& start, const Point& end, double share, std::size_t first,
                 std::size_t last, Point& between) {
  const double length = std::max(end.time - start.time, math::smallest_normal);
  const double rest = 1 - share;
  between.time = std::min(start.time + share * length, end.time);
  for (std::size_t index = first; index < last; ++index) {
    const double rise = end.values[index] - start.values[index];
    const double early = length * start.slopes[index] - rise;
    const double late = rise - length * end.slopes[index];
    between.values[index] =
        start.values[index] + share * (rise + rest * (rest * early + share * late));
    between.slopes[index] =
        (rise + rest * (1 - 3 * share) * early + share * (2 - 3 * share) * late) / length;
  }
}

Crossings::Crossings(State& state, VectorField& field, Sides& sides)
    : net_(state.net),
      field_(field),
      sides_(sides),
      at_start_(sides.size()),
      at_end_(sides.size()),
      between_{0, std::vector<double>(field.counts()), std::vector<double>(field.counts())} {}

void Crossings::begin(const Point& start) {
  for (std::size_t index = 0; index < sides_.size(); ++index)
    at_start_[index] = sides_.margin(index, start);
}

double Crossings::soonest() const {
  double soonest = math::infinity;
  for (std::size_t index = 0; index < sides_.size(); ++index) {
    const auto [value, speed, precision] = at_start_[index];
    if (sides_.ahead(index) && speed < 0 && value > 0)
      soonest = std::min(soonest, (value + precision) / -speed);
  }
  return soonest;
}

Sides::Margin Crossings::margin_at(std::size_t index, const Point& start, const Point& end,
                                   double share) {
  const std::size_t patch = sides_.patch_of(index);
  if (!sides_.boundary(index).summed) {
    interpolate(start, end, share, patch * net_.counts(), (patch + 1) * net_.counts(), between_);
    field_.reactions().place(between_.values, between_.time, patch);
    if (share != all_placed_at_) all_placed_at_ = math::not_a_number;
  } else if (share != std::exchange(all_placed_at_, share)) {
    interpolate(start, end, share, 0, field_.counts(), between_);
    field_.reactions().place_all(between_.values, between_.time);
  }
  field_.survey(patch);
  used_slots_ = true;
  return sides_.margin(index, between_);
}

/// The share just past the crossing, given one that is past it by `value`. The Illinois method,
/// with a bisection now and then in case the gap jumps.
double Crossings::locate(std::size_t index, const Point& start, const Point& end, double past,
                         double value) {
  double short_of = 0;
  double before = at_start_[index].value;
  double after = value;
  const double rounding = 1e-15 * before;
  double precision = std::max(at_end_[index].precision, rounding);
  int last_side = 0;
  for (int round = 1; value < -precision && past - short_of > 4e-16 * std::max(past, 0.01);
       ++round) {
    double share = short_of + (past - short_of) * (before + precision / 2) / (before - after);
    if (round % 4 == 0 || !(share > short_of && share < past)) share = (short_of + past) / 2;
    const Sides::Margin margin = margin_at(index, start, end, share);
    const int side = margin.value < 0 ? 1 : -1;
    if (side == last_side) (side > 0 ? before : after) /= 2;
    last_side = side;
    if (side > 0) {
      past = share;
      value = after = margin.value;
      precision = std::max(margin.precision, rounding);
    } else {
      short_of = share;
      before = margin.value;
    }
  }
  return past;
}

/// Looks at the lowest point of the cubic through the margin's values and speeds.
void Crossings::look_for_dip(std::size_t index, const Point& start, const Point& end,
                             Found& found) {
  const double length = end.time - start.time;
  const double first = at_start_[index].value;
  const double rise = at_end_[index].value - first;
  const double c = length * at_start_[index].speed;
  const double d = length * at_end_[index].speed;
  const double a = c + d - 2 * rise;
  const double b = rise - c - a;
  const double lowest = -c / (b + std::sqrt(b * b - 3 * a * c));
  const double swing = std::abs(c) + std::abs(d);
  if (!(lowest > 0 && lowest < found.share && swing > 16 * at_start_[index].precision)) return;
  // The cubic may be wrong by a few per cent of its swing, in the middle of the step.
  const double doubt = 0.3 * swing * lowest * lowest * (1 - lowest) * (1 - lowest);
  if (first + lowest * (c + lowest * (b + lowest * a)) > doubt) return;
  const double value = margin_at(index, start, end, lowest).value;
  if (value < 0) {
    found = {locate(index, start, end, lowest, value), true};
  } else if (lowest > 1e-3 && lowest < 1 - 1e-3) {
    found = {lowest, false};
  }
}

Crossings::Found Crossings::find(const Point& start, const Point& end, bool trust_slopes) {
  used_slots_ = false;
  all_placed_at_ = math::not_a_number;
  Found found;
  if (sides_.size() == 0) return found;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) field_.survey(patch);
  for (std::size_t index = 0; index < sides_.size(); ++index)
    at_end_[index] = sides_.margin(index, end);
  for (std::size_t index = 0; index < sides_.size(); ++index) {
    if (!sides_.ahead(index)) continue;
    if (trust_slopes || sides_.boundary(index).role != Boundary::Role::Empty)
      look_for_dip(index, start, end, found);
    if (!(at_end_[index].value < 0)) continue;
    const double value =
        found.share == 1 ? at_end_[index].value : margin_at(index, start, end, found.share).value;
    if (value < 0) found = {locate(index, start, end, found.share, value), true};
  }
  return found;
}

}  // namespace epijump
