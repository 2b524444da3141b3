#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <unordered_map>
#include <vector>

#include "model/net.hpp"

namespace epijump {

/// A slot of a flattened net that takes its value from a patch.
struct Import {
  Slot slot;
  std::size_t source;  // an index into State::slots
};

/// Writes the programs of a flattened net. Each instruction goes into the least often run program
/// that keeps its result up to date.
class ProgramBuilder {
 public:
  /// `flat` has its compartments. Formulas can read the slots of `net`.
  ProgramBuilder(const Net& net, Net& flat);

  /// Makes a patch's slot one of the flattened counts.
  void place_count(std::size_t patch, Slot slot, Slot flat_slot);
  /// After the counts: copies every patch's programs.
  void copy_programs();
  void copy(std::size_t patch, const Program& program);
  Slot& place(std::size_t patch, Slot slot) { return places_[patch * net_.width() + slot]; }

  /// Where the flattened net has a patch's slot.
  Slot of(std::size_t patch, Slot slot);
  [[nodiscard]] Slot one() const { return flat_.one(); }
  Slot literal(double value);
  /// Asking twice for the same gives the same slot.
  Slot result(Op op, Slot a, Slot b);
  Slot product(Slot a, Slot b);
  /// A copy that the state program makes, whatever the original depends on.
  Slot computed_at_each_step(Slot slot);

  [[nodiscard]] bool reads_counts(Slot slot) const { return (reads_[slot] & counts) != 0; }
  [[nodiscard]] bool reads_window(Slot slot) const { return (reads_[slot] & window) != 0; }
  [[nodiscard]] bool reads_time(Slot slot) const { return (reads_[slot] & time) != 0; }
  [[nodiscard]] bool is_sum_of_counts(Slot slot) const { return sums_of_counts_[slot]; }

  /// Gives the net the instructions behind the slots that are read at each step, and behind those
  /// that are read after the instant program. Returns what they import.
  std::vector<Import> finish(std::span<const Slot> each_step, std::span<const Slot> on_demand);

 private:
  using Reads = unsigned;
  static constexpr Reads counts = 1;
  static constexpr Reads window = 2;
  static constexpr Reads time = 4;
  static constexpr Slot unplaced = ~Slot{0};

  Slot new_slot(double value, Reads reads);
  Slot append(Op op, Slot a, Slot b);
  Program& program_for(Slot slot, bool each_step);
  void mark_sources(std::span<const Slot> slots, std::vector<bool>& needed) const;

  const Net& net_;
  Net& flat_;
  std::vector<Slot> places_;  // [patch][slot]
  std::vector<Import> imports_;
  Program instructions_;
  std::vector<Reads> reads_;  // by flattened slot, as is the next
  std::vector<bool> sums_of_counts_;
  std::unordered_map<double, Slot> literals_;
  std::unordered_map<std::uint64_t, Slot> results_;
};

}  // namespace epijump
