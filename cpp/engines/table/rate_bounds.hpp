#pragma once

// Each count of each patch has a box, an interval that holds it, and so has each total that rates
// read. A channel's rate is a count times a factor, and the net's programs on those intervals bound
// the factor. While no count leaves its box, no formula needs to be computed.
//
// A patch has a channel for each transition. But an Infection between patches has one for each term
// of its infectious sum, whose rate is that term's part of the pressure. Contacts has the rest.

#include <deque>
#include <vector>

#include "engines/table/contacts.hpp"

namespace epijump {

struct Channel {
  Range factor;
  double base = 0;  // the part of its rate that the table covers
  std::uint32_t patch = 0;
  std::uint32_t form = 0;
};

/// What the channels of all patches have in common.
struct ChannelForm {
  std::uint32_t transition = 0;
  Slot count = 0;
  // An Infection's term is `count op weight`.
  Op op = Op::Multiply;
  Slot weight = 0;
  Contacts* contacts = nullptr;
  bool notes = false;  // it is the term that keeps Contacts up to date
  Slice exact;
};

/// By transition: whether it can change a total that rates read.
std::vector<bool> changers_of_totals(const Net& net);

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
  [[nodiscard]] const std::vector<ChannelForm>& forms() const { return forms_; }
  /// The most that a channel's rate can be.
  [[nodiscard]] double most(const Channel& channel) const {
    return boxes(channel.patch)[forms_[channel.form].count].high * channel.factor.high;
  }
  [[nodiscard]] bool reads_totals() const { return !totals_.empty(); }
  /// Whether a firing can change a total that rates read.
  [[nodiscard]] bool changes_totals(std::uint32_t transition) const {
    return changes_totals_[transition];
  }

  // These three choose new boxes, as wide as valid bounds allow. They return
  // null if even points will not do, and else the forms whose bounds they computed.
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

  LargeVector<Channel> channels;  // [patch][form]
  std::deque<Contacts> contacts;  // by infection

 private:
  /// What is done again when some counts get new boxes.
  struct Renewal {
    std::vector<Slot> counts;
    std::vector<std::uint32_t> forms;
    Slice slice;
  };

  struct Reach {
    bool falls = false;
    bool rises = false;
    bool narrow = false;  // a crowd reads it, whose doubts are dear
  };

  void add_forms(std::uint32_t index);
  [[nodiscard]] std::vector<Slot> bounded_slots(const ChannelForm& form) const;
  [[nodiscard]] Range box_around(Slot count, double value, double scale) const;
  Touched bound(std::size_t patch, const Renewal& renewal, double scale);
  bool evaluate(std::size_t patch, const Renewal& renewal);
  bool bound_channel(std::size_t patch, std::uint32_t index);

  State& state_;
  const Net& net_;
  std::vector<bool> moves_;
  std::vector<Reach> reach_;          // by count, and N
  std::vector<bool> changes_totals_;  // by transition
  std::vector<ChannelForm> forms_;
  Renewal all_;
  std::vector<Renewal> by_count_;
  LargeVector<Range> boxes_;
  std::vector<std::uint32_t> totals_;  // those that rates read
  TotalBoxes total_boxes_;
  std::vector<Range> ranges_;  // scratch, by slot
};

}  // namespace epijump
