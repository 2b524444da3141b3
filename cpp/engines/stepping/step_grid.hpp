#pragma once

#include <cmath>

#include "engines/archive.hpp"
#include "engines/state.hpp"

namespace epijump {

/// The instants origin + k * dt at which a discrete-time method's steps end. They are counted, not
/// summed, so neither rounding nor the output times move them.
class StepGrid {
 public:
  explicit StepGrid(double dt) : dt_(dt) {}

  void start(double origin) {
    origin_ = origin;
    taken_ = 0;
  }

  [[nodiscard]] double dt() const { return dt_; }
  [[nodiscard]] double time() const { return origin_ + taken_ * dt_; }

  /// How many more steps end by `until`, or would but for rounding.
  [[nodiscard]] double steps_until(double until) const {
    const double steps = (until - origin_) / dt_;
    return std::floor(steps + 1e-9 + 1e-14 * steps) - taken_;
  }

  void take(double steps) { taken_ += steps; }

  void save(Writer& writer) const { writer.numbers(std::array{origin_, taken_}); }
  void load(Reader& reader, double now) {
    origin_ = reader.between(-math::largest, now);
    taken_ = reader.at_least(0);
    Reader::require(steps_until(now) == 0, "the step count does not fit the time");
  }

 private:
  double dt_;
  double origin_ = 0;
  double taken_ = 0;
};

}  // namespace epijump
