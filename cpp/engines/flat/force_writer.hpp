#pragma once

#include <optional>
#include <vector>

#include "engines/flat/program_builder.hpp"

namespace epijump {

/// Writes out, as instructions, what ForceOfInfection computes.
///
/// Sums stay weighted lists of their operands for as long as they can. Whatever does not depend on
/// the counts then gathers in the weights, so that a step costs one product of matrix and vector
/// however many layers, axes and places lie between two patches.
class ForceWriter {
 public:
  ForceWriter(const Net& net, const Infection& infection, ProgramBuilder& builder)
      : plan_(net.mixing), infection_(infection), builder_(builder) {}

  /// Their product is the hazard of one susceptible.
  struct Force {
    Slot scale;
    Slot sum;
  };

  /// Which value of a timed contact rate or probability to take. Spread is upper minus lower.
  enum class Side : std::uint8_t { Lower, Upper, Spread, Exact };

  /// By patch.
  std::vector<Force> write(Side side);
  /// How far the force may rise above `lower` within the window.
  std::vector<Force> write_gap(const std::vector<Force>& lower);

 private:
  struct Part {
    Slot weight;
    Slot operand;
  };
  using Sum = std::vector<Part>;

  [[nodiscard]] bool steady(Slot slot) const {
    return !builder_.reads_counts(slot) && !builder_.reads_time(slot);
  }
  [[nodiscard]] Sum only(Slot slot) const { return {{builder_.one(), slot}}; }
  Slot value(const Sum& sum);
  void add(Sum& into, const Sum& sum, Slot factor);
  Sum share(const Sum& sum, Slot divisor);
  /// A stage's matrix times the vector whose entries `entry_in(patch)` gives, in one patch.
  template <class Entry>
  Sum mixed(const MixingStage& stage, std::size_t patch, Entry entry_in);

  Slot excess(Slot upper, Slot lower);
  Slot bound(std::size_t patch, const Bounded& quantity, Side side);
  Slot contact_rate(const MixingStage& stage, std::size_t patch);
  Sum pressure(std::size_t patch);
  const Sum& product(std::size_t index, std::size_t patch);
  Sum entry(std::size_t vector, std::size_t patch);

  const MixingPlan& plan_;
  const Infection& infection_;
  ProgramBuilder& builder_;
  Side side_ = Side::Exact;
  std::size_t victim_ = 0;
  std::vector<std::optional<Sum>> products_;  // [stage][patch], once they are written
};

}  // namespace epijump
