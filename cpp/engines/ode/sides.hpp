#pragma once

#include <vector>

#include "engines/ode/sliding.hpp"

namespace epijump {

/// Which side of each boundary the solution is on. Within a step the sides hold still, so the
/// equations are smooth; a step that crosses a boundary is cut short there.
class Sides {
 public:
  /// How far a point is from crossing a boundary: below zero once it has.
  struct Margin {
    double value;
    double speed;
    double precision;  // a step may end this far past the crossing
  };

  Sides(State& state, VectorField& field, Sliding& sliding, double relative_tolerance);

  /// One for each boundary of each patch.
  [[nodiscard]] std::size_t size() const { return sides_.size(); }
  [[nodiscard]] std::size_t patch_of(std::size_t index) const {
    return index / net_.boundaries.size();
  }
  [[nodiscard]] const Boundary& boundary(std::size_t index) const {
    return net_.boundaries[index % net_.boundaries.size()];
  }
  /// Whether the boundary can be crossed, which one that is rested on cannot.
  [[nodiscard]] bool ahead(std::size_t index) const { return sides_[index].place != Place::On; }

  /// For the point that the state's slots hold, once its patch has been surveyed.
  [[nodiscard]] Margin margin(std::size_t index, const Point& point) const;

  void forget();
  /// Decides the sides at the point last evaluated, and mends its slopes if any has changed.
  /// `afresh`: it was not reached by a step. False if a rate is not finite.
  bool update(Point& point, bool afresh);
  /// Puts the weights back to those of the last update, after a trial step.
  void restore_weights();

 private:
  enum class Place : std::uint8_t { Below, On, Above };

  struct Side {
    Place place = Place::Below;
    double level = 0;  // of the gap, which may start a little on the wrong side
    double weight = 0;
    double last_crossing = -math::infinity;
    int small_swings = 0;             // in a row
    double relaxation = 0;            // see Sliding::Member
    std::optional<std::size_t> twin;  // the guard whose weight it shares, while both are rested on
    bool landed = false;              // its gap's last jump was to zero
    bool jumped = false;              // its gap, with an anchor, at the latest update
  };

  [[nodiscard]] std::size_t index_of(const Sliding::Member& member) const;
  [[nodiscard]] double gap(std::size_t index, const Point& point) const;
  [[nodiscard]] double scale(std::size_t index) const;
  [[nodiscard]] double nearness(std::size_t index) const;
  void measure_stray(std::size_t patch, const Point& point, bool afresh);
  bool move_anchors(std::size_t patch);
  bool put(std::size_t index, Place place, double gap);
  void put_after_jump(std::size_t index, double gap);
  [[nodiscard]] bool touches(std::size_t index, const Point& point, bool afresh) const;
  bool review_patch(std::size_t patch, const Point& point, bool afresh);
  bool release(const Sliding::Member& member, const Point& point);
  bool swings_too_fast(std::size_t index, double speed, double time);
  void list_members();
  void follow_twins();
  void rest_watches();

  State& state_;
  const Net& net_;
  VectorField& field_;
  Sliding& sliding_;
  double wander_;  // how far, relative to its terms, a gap may stray while it is rested on
  std::vector<Side> sides_;
  std::vector<double> strays_;    // by patch: how small a gap counts as zero, relative to its terms
  std::vector<double> old_gaps_;  // scratch
  double last_update_ = 0;
};

}  // namespace epijump
