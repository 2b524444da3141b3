#pragma once

#include <vector>

#include "engines/ode/sides.hpp"

namespace epijump {

/// Sets the point at a share of the way through a step, on the cubic that has the values and slopes
/// of both ends. Like the step itself, it conserves what the transitions do. Only the unknowns
/// first .. last - 1 are set.
void interpolate(const Point& start, const Point& end, double share, std::size_t first,
                 std::size_t last, Point& between);

/// Finds where within a step the solution first crosses a boundary.
class Crossings {
 public:
  struct Found {
    double share = 1;      // of the step
    bool crossed = false;  // else it only comes close there, and a step should end there to see
  };

  Crossings(State& state, VectorField& field, Sides& sides);

  /// Notes the margins at the start of a step, just after Sides::update.
  void begin(const Point& start);
  /// How soon a boundary would be reached at the speeds of the start.
  [[nodiscard]] double soonest() const;
  /// `end` must be the point last evaluated. The state's slots are used as scratch space, unless
  /// the whole step is clear. `trust_slopes`: they are exact enough to show a dip between the ends.
  Found find(const Point& start, const Point& end, bool trust_slopes);
  [[nodiscard]] bool used_slots() const { return used_slots_; }

 private:
  Sides::Margin margin_at(std::size_t index, const Point& start, const Point& end, double share);
  double locate(std::size_t index, const Point& start, const Point& end, double past, double value);
  void look_for_dip(std::size_t index, const Point& start, const Point& end, Found& found);

  const Net& net_;
  VectorField& field_;
  Sides& sides_;
  std::vector<Sides::Margin> at_start_;
  std::vector<Sides::Margin> at_end_;
  Point between_;
  bool used_slots_ = false;
  double all_placed_at_ = 0;  // the share of the step that every patch holds, if there is one
};

}  // namespace epijump
