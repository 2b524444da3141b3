#pragma once

#include <vector>

#include "math/instants.hpp"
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

  Timetable(const Net& net, const Course& course) : net_(net), course_(course) {}

  /// Goes back to the start of the course. `now` is later by rounding if a saved state is.
  void begin(double now);

  [[nodiscard]] double next_time() const {
    return waiting_.empty() ? math::infinity : waiting_.front().time;
  }
  [[nodiscard]] Due next() const;
  Turn take();
  /// When the measure that begins with a turn of an At ends.
  [[nodiscard]] double end_of(const Turn& turn) const;

 private:
  /// At the start of the course, only the turns of an earlier run are past.
  [[nodiscard]] bool is_past(const Intervention& intervention, double time) const;
  [[nodiscard]] std::uint64_t turns_past(const Intervention& intervention) const;
  void add(std::uint32_t index, std::uint64_t count);
  void add_next_single();

  const Net& net_;
  const Course& course_;
  double begun_ = math::not_a_number;
  std::vector<Turn> first_;      // the heap as it then was, without an At that acts once
  std::vector<Turn> waiting_;    // a heap, with the next turn of each recurring one, and one At
  std::size_t next_single_ = 0;  // in Net::singles
};

}  // namespace epijump
