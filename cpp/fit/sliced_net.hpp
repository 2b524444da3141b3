#pragma once

#include <span>
#include <vector>

#include "model/net.hpp"

namespace epijump {

/// The formulas of a net of one patch, sorted by how often many particles at one time need them.
///
/// What is the same for all particles is computed once, in the net's own row. The rest is computed
/// in rows of cells, of which the first hold the counts. A comparison with time is worked out at
/// the instant, so there are no switches.
class SlicedNet {
 public:
  /// What brings some rows of cells up to date with the time and the counts.
  struct Slice {
    Program common;                  // in the net's row
    std::vector<Assignment> spread;  // from that to a row of cells
    Program cells;
  };

  /// `own_parameters` differ between particles.
  SlicedNet(const Net& net, std::span<const Slot> own_parameters);

  /// Each returns the row of cells that will hold the value, and adds what it needs to the slice.
  Slot row_for(Slot slot, Slice& slice);
  Slot row_for(const Term& term, Slice& slice);
  /// The row of a count, an own parameter or an observed firing, which the caller fills.
  Slot row_of(Slot input);

  /// Whether it is the same for all particles and all times.
  bool is_fixed(Slot slot) { return reads(slot) == 0; }
  [[nodiscard]] Slot rows() const { return rows_; }

  Slice fixed;  // once
  Program own;  // in cells, when the particles' parameters change

 private:
  enum Reads : std::uint8_t { Time = 1, Own = 2, Counts = 4, Unknown = 8 };

  struct Value {
    Instruction step{};
    bool computed = false;
    Slot same_as = 0;
    std::uint8_t reads = Unknown;
    Slot row = none;
    std::vector<const void*> done_for;  // the programs and lists that have it
  };

  static constexpr Slot none = ~Slot{0};

  Slot resolved(Slot slot);
  Slot add(Op op, Slot a, Slot b);
  std::uint8_t reads(Slot slot);
  bool is_new(Slot slot, const void* list);
  void need_common(Slot slot, Slice& slice);

  const Net& net_;
  std::vector<Value> values_;  // by slot, and then those of add()
  Slot rows_;
};

}  // namespace epijump
