#pragma once

#include <set>
#include <vector>

#include "fit/own_state.hpp"
#include "model/net.hpp"

namespace epijump {

/// The programs of a net, split by which particles share their results.
///
/// What is common to all particles is computed once in each patch. The rest is computed in arrays
/// with a cell for each patch and particle, of which the first hold OwnState::kept. A switch that
/// is not common is worked out at the instant.
class ParticlePrograms {
 public:
  struct Part {
    Program program;
    bool across = false;  // it numbers each patch of each array, and so reaches other patches
    const MixingStage* stage = nullptr;  // each instruction is a product with its matrix
  };
  /// What brings some arrays up to date with the time and the counts. It must stay in its place.
  using Update = std::vector<Part>;

  ParticlePrograms(const Net& net, const OwnState& own_state);

  // Each of these returns a value, which stands wherever one of the net's slots can.
  Slot add(Op op, Slot a, Slot b);
  /// One that is computed anew by each update that needs it, whatever it reads.
  Slot add_afresh(Op op, Slot a, Slot b);
  Slot add_literal(double number);
  Slot add(const Term& term);
  Slot add_product(const MixingStage& stage, Slot x);
  /// What the Guide holds in an own slot.
  Slot add_guides(Slot slot);
  /// One that the caller fills.
  Slot add_input();

  /// Returns the array that will hold the value, and adds what it needs to the update.
  Slot array_for(Slot value, Update& update);
  /// The array of a kept slot, an observed firing or an input.
  Slot array_of(Slot input);
  void assign(Slot input, Slot value, Update& update);
  /// Makes a particle unusual wherever this truth is 0.
  void require(Slot truth, Update& update);

  /// Whether it is the same for all particles.
  bool is_common(Slot value) { return (reads(value) & (Own | Counts)) == 0; }
  [[nodiscard]] Slot arrays() const { return arrays_; }

  std::vector<double> frame;       // a patch's slots and then all other values, with the literals
  Program common;                  // in that frame
  std::vector<Assignment> spread;  // from those to the patch's cells of an array
  Update own;                      // what holds from one change of the parameters to the next
  Slot zero = 0;
  Slot usual = 0;  // an array: 1, or 0 once the particle must be run again by itself

 private:
  enum Reads : std::uint8_t { Time = 1, Own = 2, Counts = 4, Unknown = 8 };

  struct Value {
    Instruction step{};
    bool computed = false;
    Slot same_as = 0;
    std::uint8_t reads = Unknown;
    const MixingStage* stage = nullptr;
    const Total* total = nullptr;
    Slot array = none;
  };

  static constexpr Slot none = ~Slot{0};

  Slot resolved(Slot value);
  std::uint8_t reads(Slot value);
  bool is_new(Slot value, const void* list) { return placed_.emplace(value, list).second; }
  void need_common(Slot value);
  static void append(Update& update, Instruction step);
  Program summing(const Total& total, Slot summands, Slot sums);

  const Net& net_;
  std::vector<Value> values_;                      // by slot, and then those that were added
  std::set<std::pair<Slot, const void*>> placed_;  // each value with the lists that have it
  Slot arrays_ = 0;
};

}  // namespace epijump
