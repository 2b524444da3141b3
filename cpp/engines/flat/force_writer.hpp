#pragma once

#include <vector>

#include "engines/flat/row_builder.hpp"

namespace epijump {

/// Writes out, as instructions, what ForceOfInfection computes.
///
/// Sums stay weighted lists of their operands for as long as they can. Whatever does not depend on
/// the counts then gathers in the weights, so that a step costs one product of matrix and vector
/// however many layers, axes and places lie between two patches.
class ForceWriter {
 public:
  ForceWriter(const Net& net, const Infection& infection, RowBuilder& row)
      : net_(net), infection_(infection), row_(row) {}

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
  using Sums = std::vector<Sum>;

  [[nodiscard]] bool steady(Slot slot) const {
    return !row_.reads_counts(slot) && !row_.reads_time(slot);
  }
  [[nodiscard]] Sum only(Slot slot) const { return {{row_.one(), slot}}; }
  Slot value(const Sum& sum);
  void add(Sum& into, const Sum& sum, Slot factor);
  Sum share(const Sum& sum, Slot divisor);
  /// A row of the matrix times the vector whose entries `entry(column)` gives.
  template <class Entry>
  Sum mixed(const PatchMatrix& matrix, std::size_t row, Entry entry);

  Slot excess(Slot upper, Slot lower);
  Slot bound(std::size_t patch, const Bounded& quantity, Side side);
  Slot contacts(std::size_t patch, const Bounded& rate) { return bound(patch, rate, side_); }
  Sum prevalence(std::size_t patch);
  /// Among those at a place. `patch_of` turns a column of `visitors` into a patch.
  template <class PatchOf>
  Sum prevalence_at(const PatchMatrix& visitors, std::size_t place, PatchOf patch_of,
                    const double* pairs);
  Sums by_visits();
  Sums by_contacts();
  Sums in_layers();
  void add_groups(Sums& hazards, const Sums& met, std::size_t first_layer);
  Sums over_regions(const PatchMatrix& matrix, const Sums& by_patch);

  const Net& net_;
  const Infection& infection_;
  RowBuilder& row_;
  Side side_ = Side::Exact;
};

}  // namespace epijump
