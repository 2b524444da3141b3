#pragma once

#include <memory>
#include <span>
#include <vector>

#include "fit/asides.hpp"
#include "fit/carried.hpp"
#include "fit/own_state.hpp"
#include "timeline/schedule.hpp"

namespace epijump {

/// The state of all the particles of a DensePopulation, at the latest row and the one before. Each
/// column has a value for each patch of each particle, and the first are OwnState::kept.
class Columns {
 public:
  static constexpr std::size_t margin =
      Cells::widest_vector;  // a gather reads so far beyond an end

  Columns(const Job& job, const OwnState& own_state, std::size_t lanes, std::size_t members);

  /// One that is not in use. It has its values from the next row on.
  std::size_t take();
  /// Just before a row: the particles will not inherit it.
  void drop(std::size_t column) {
    idle_.push_back(column);
    std::erase(inherited_, column);
  }
  /// Of an array with so many columns for each chunk, and its margins.
  [[nodiscard]] std::size_t size_for(std::size_t columns) const {
    return chunks_ * columns * cells_ + 2 * margin;
  }
  /// Makes the latest values the earlier ones, and lets the carried sections plan the row. Returns
  /// those that must be prepared.
  std::vector<Carried*> begin_row(std::size_t row, const Guide& guide);

  /// Those of a chunk, [column][patch][lane].
  double* of_chunk(bool latest, std::size_t first) {
    return &(latest ? latest_ : earlier_)[places_[first]];
  }
  /// Gives a chunk those of its ancestors, [block][particle], with the kept ones in its arrays.
  /// It leaves out the parameters that are `replaced`.
  void gather(Chunk& chunk, std::span<const std::uint32_t> ancestors,
              std::span<const std::uint32_t> replaced) const;
  /// `by_block` has the number of each block's particle, `stride` apart.
  void locate(bool latest, std::span<const std::uint32_t> by_block, std::size_t stride,
              Particle& particle);

  // These move one patch to and from scalar code. `cell` is in the first column.
  void load_extras(const double* cell, std::size_t patch, Measures& measures, Walks& walks) const;
  void store_extras(double* cell, std::size_t patch, const double* slots, Schedule& schedule,
                    std::size_t member);
  /// For a particle that no columns describe.
  void set_aside(const Particle& particle, std::vector<std::uint64_t> checkpoint,
                 std::size_t member);

  const OwnState& own;
  bool has_asides;           // and so the next two
  std::size_t aside = 0;     // the numbers of columns, as are the next three
  std::size_t until = 0;     // the time before which the cues are all that happens to a cell
  std::size_t composed = 0;  // by Net::measured: the underlying values that the measures last read
  std::size_t offsets = 0;   // by Net::walks
  std::vector<std::unique_ptr<Carried>> carried;

 private:
  void make_room();

  const Job& job_;
  const Net& net_;
  std::size_t lanes_;
  std::size_t cells_;
  std::size_t chunks_;
  std::size_t count_;     // of the columns, idle ones too
  std::size_t room_ = 0;  // for so many in each chunk
  std::vector<std::size_t> idle_;
  std::vector<std::size_t> inherited_;  // those that were in use at the earlier row
  LargeVector<double> earlier_;         // [chunk][column][patch][lane], as is the next
  LargeVector<double> latest_;
  std::vector<std::size_t> places_;  // by particle: its first cell in those
  Asides asides_;
};

}  // namespace epijump
