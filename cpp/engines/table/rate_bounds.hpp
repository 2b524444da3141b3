#pragma once

// Each count of each patch has a box, an interval that holds it, and so has each total that rates
// read. A channel's rate is a count times a factor, and the net's programs on those intervals bound
// the factor. While no count leaves its box, no formula needs
// to be computed. The channel of an Infection between patches is that of its source, and its rate
// is the pressure there; Contacts has the rest.

#include <deque>
#include <vector>

#include "engines/table/contacts.hpp"

namespace epijump {

struct Channel {
  Range factor;
  double base = 0;  // the part of its rate that the table covers
  std::uint32_t patch = 0;
  std::uint32_t transition = 0;
};

class RateBounds {
 public:
  explicit RateBounds(State& state);

  /// The boxes of a patch are indexed by slot, up to that of the time, which pads changes.
  [[nodiscard]] std::size_t boxes_per_patch() const { return net_.time() + 1; }
  [[nodiscard]] const Range* boxes(std::size_t patch) const {
    return &boxes_[patch * boxes_per_patch()];
  }
  /// By count, and N: whether some transition changes it.
  [[nodiscard]] const std::vector<bool>& moves() const { return moves_; }
  /// The slot that multiplies a transition's factor.
  [[nodiscard]] Slot count_of(std::uint32_t transition) const { return rates_[transition].count; }
  /// The most that a channel's rate can be.
  [[nodiscard]] double most(const Channel& channel) const {
    return boxes(channel.patch)[count_of(channel.transition)].high * channel.factor.high;
  }
  /// Whether a firing can change a total that rates read.
  [[nodiscard]] bool changes_totals(std::uint32_t transition) const {
    return rates_[transition].changes_totals;
  }

  // These three choose new boxes, as wide as valid bounds allow. They return
  // null if even points will not do, and else the transitions whose bounds they computed.
  using Touched = const std::vector<std::uint32_t>*;
  Touched bound_all();
  Touched bound_patch(std::size_t patch) { return bound(patch, all_, 1); }
  Touched bound_count(std::size_t patch, Slot count) { return bound(patch, by_count_[count], 1); }

  /// For a patch that Totals::follow has just given the fresh values.
  [[nodiscard]] bool holds_totals(std::size_t patch) const {
    return total_boxes_.hold(state_.patch(patch), patch);
  }

  /// The true rate of a channel at the state's time.
  double true_rate(const Channel& channel);

  void save(Writer& writer) const;
  /// False if the boxes give no valid bounds.
  bool load(Reader& reader);

  LargeVector<Channel> channels;  // [patch][transition]
  std::deque<Contacts> contacts;  // by infection

 private:
  struct Rate {
    Slot count = 0;
    Slice exact;
    bool changes_totals = false;
  };

  /// What is done again when some counts get new boxes.
  struct Renewal {
    std::vector<Slot> counts;
    std::vector<std::uint32_t> transitions;
    Slice slice;
  };

  struct Reach {
    bool falls = false;
    bool rises = false;
    bool narrow = false;  // a crowd reads it, whose doubts are dear
  };

  [[nodiscard]] Range box_around(Slot count, double value, double scale) const;
  Touched bound(std::size_t patch, const Renewal& renewal, double scale);
  bool evaluate(std::size_t patch, const Renewal& renewal);
  bool bound_channel(std::size_t patch, std::uint32_t index);

  State& state_;
  const Net& net_;
  std::vector<bool> moves_;
  std::vector<Reach> reach_;  // by count, and N
  std::vector<Rate> rates_;   // by transition
  Renewal all_;
  std::vector<Renewal> by_count_;
  LargeVector<Range> boxes_;
  std::vector<std::uint32_t> totals_;  // those that rates read
  TotalBoxes total_boxes_;
  std::vector<Range> ranges_;  // scratch, by slot
};

}  // namespace epijump
