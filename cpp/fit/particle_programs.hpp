#pragma once

#include <span>
#include <vector>

#include "model/net.hpp"

namespace epijump {

/// The programs of a net of one patch, split by which particles share their results.
///
/// What is the same for all particles is computed once, in the net's own slots. The rest is
/// computed in arrays with a cell for each particle, of which the first hold the counts. A
/// comparison with time is worked out at the instant, so there are no switches.
class ParticlePrograms {
 public:
  /// What brings some arrays up to date with the time and the counts.
  struct Update {
    Program common;                  // in the net's slots
    std::vector<Assignment> spread;  // from those to every cell of an array
    Program cells;
  };

  /// `own_parameters` differ between particles.
  ParticlePrograms(const Net& net, std::span<const Slot> own_parameters);

  /// Each returns the array that will hold the value, and adds what it needs to the update.
  Slot array_for(Slot slot, Update& update);
  Slot array_for(const Term& term, Update& update);
  /// The array of a count, an own parameter or an observed firing, which the caller fills.
  Slot array_of(Slot input);

  /// Whether it is the same for all particles and all times.
  bool is_fixed(Slot slot) { return reads(slot) == 0; }
  [[nodiscard]] Slot arrays() const { return arrays_; }

  Update fixed;  // once
  Program own;   // in cells, when the particles' parameters change

 private:
  enum Reads : std::uint8_t { Time = 1, Own = 2, Counts = 4, Unknown = 8 };

  struct Value {
    Instruction step{};
    bool computed = false;
    Slot same_as = 0;
    std::uint8_t reads = Unknown;
    Slot array = none;
    std::vector<const void*> done_for;  // the programs and lists that have it
  };

  static constexpr Slot none = ~Slot{0};

  Slot resolved(Slot slot);
  Slot add(Op op, Slot a, Slot b);
  std::uint8_t reads(Slot slot);
  bool is_new(Slot slot, const void* list);
  void need_common(Slot slot, Update& update);

  const Net& net_;
  std::vector<Value> values_;  // by slot, and then those of add()
  Slot arrays_;
};

}  // namespace epijump
