#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "containers/large_vector.hpp"
#include "engines/lanes/plan.hpp"

namespace epijump {

/// The tables with which one replicate fills vector lanes with its own next steps.
///
/// In a large population the chances of the transitions barely move from one event to the next. So
/// the next `steps` events are guessed from the present chances, the counts before each follow by a
/// prefix sum, and all their true rates are computed side by side. The steps up to the first wrong
/// guess are kept. They are, bit for bit, those that taking one step at a time would give.
struct GuessedSteps {
  explicit GuessedSteps(const Net& net);

  static constexpr std::size_t steps = 32;

  /// The changes to several counts, as bit fields of one word, so that one prefix sum serves all.
  struct Pack {
    struct Field {
      Slot slot;
      int shift;
      bool read;  // by some rate
    };
    std::vector<Field> fields;
    std::uint64_t bias = 0;  // keeps every field positive
    /// Summed over the transitions from the chosen one on, these give its changes.
    std::vector<std::uint64_t> differences;
  };

  LanePlan plan;
  std::vector<Pack> packs;
  std::uint64_t field_mask;
  std::vector<double> chances;         // [j]: of transitions 0 .. j together
  std::vector<std::uint32_t> guesses;  // [j]: a bit for each step guessed to be one of those
  // Arrays of `steps` lanes.
  LargeVector<double> slots;
  LargeVector<double> running;
  LargeVector<std::uint64_t> changes;

  /// Takes the constants, and the first chances, from a patch's slots.
  void begin(const double* patch_slots);

  /// One round of guessing: where it starts, and then where it ended.
  struct Round {
    double* patch_slots = nullptr;
    double* firings = nullptr;
    double time = 0;
    double horizon = 0;
    bool blocked = false;  // the next step is late or unusual, not merely guessed wrong
  };
};

}  // namespace epijump
