#pragma once

#include <vector>

#include "model/net.hpp"
#include "timeline/course.hpp"

namespace epijump {

/// The turns of the interventions that have times: the repeats of an At, and the rows of Movements.
/// Of those due together, the intervention that was given first comes first.
class Timetable {
 public:
  struct Turn {
    double time;
    std::uint32_t index;  // into Net::interventions
    std::uint64_t count;  // how many turns it has had before

    auto operator<=>(const Turn&) const = default;
  };

  Timetable(const Net& net, const Course& course);

  /// Goes back to the start of the course.
  void begin() { waiting_ = first_; }

  [[nodiscard]] double next_time() const {
    return waiting_.empty() ? math::infinity : waiting_.front().time;
  }
  Turn take();
  /// When the measure that begins with a turn of an At ends.
  [[nodiscard]] double end_of(const Turn& turn) const;

 private:
  const Net& net_;
  std::vector<Turn> first_;
  std::vector<Turn> waiting_;  // a heap, with the next turn of each intervention
};

}  // namespace epijump
