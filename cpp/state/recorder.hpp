#pragma once

#include <bit>
#include <span>
#include <vector>

#include "state/pipeline.hpp"
#include "state/state.hpp"
#include "state/windows.hpp"

namespace epijump {

/// A variable of which only sums over patches are kept.
struct Summed {
  enum class Kind : std::uint8_t { Compartment, Transition, Definition, Observation };

  Kind kind = Kind::Compartment;
  std::uint32_t index = 0;
  std::vector<std::uint32_t> patches;  // some of the Selection's, in the order of adding
  std::vector<std::uint32_t> columns;  // of Rows::sums, to which each of the patches is added
};

/// What to keep at each output time.
struct Selection {
  std::vector<std::uint32_t> compartments;
  std::vector<std::uint32_t> transitions;
  std::vector<std::uint32_t> definitions;
  std::vector<std::uint32_t> observations;
  std::vector<std::uint32_t> patches;
  std::vector<Summed> summed;  // further variables, in the order of their kinds
  std::size_t summed_columns = 0;

  [[nodiscard]] bool has_formulas() const {
    return !definitions.empty() || !observations.empty() ||
           (!summed.empty() && summed.back().kind >= Summed::Kind::Definition);
  }
  [[nodiscard]] std::size_t size() const {
    return compartments.size() + transitions.size() + definitions.size() + observations.size();
  }
};

/// The memory that receives the rows of consecutive replicates.
struct Rows {
  std::span<const double> times;
  Selection selection;
  std::size_t replicates = 1;
  bool continuous = false;
  /// [variable][replicate][time][patch]. Definitions and observations are doubles; the rest are
  /// doubles if `continuous` and int64 otherwise.
  std::uint64_t* values = nullptr;
  std::uint64_t* sums = nullptr;  // [replicate][time][column], of the same types
  double* firings = nullptr;      // [replicate]: all of them
  std::uint64_t seed = 0;         // for the observations
  /// [replicate][patch][observed firing]. If given, the first row is one that will be dropped, so
  /// the second row's observations also count its firings, and these from before it.
  const double* carried = nullptr;
  const Windows* windows = nullptr;
};

/// Writes one replicate's rows.
class Recorder {
 public:
  Recorder(const Rows& rows, const Net& net)
      : rows_(rows),
        recent_(net, rows.windows != nullptr),
        pipeline_(net, rows.windows),
        folded_(net.folded),
        row_size_(rows.selection.patches.size()),
        variable_size_(rows.replicates * rows.times.size() * row_size_) {}

  void begin(std::size_t replicate, double start) {
    replicate_ = replicate;
    row_ = 0;
    firings_ = 0;
    if (has_windows()) find_mark_after(start);
  }
  void finish() const { rows_.firings[replicate_] = firings_; }

  /// The patch of each column.
  [[nodiscard]] const std::vector<std::uint32_t>& patches() const {
    return rows_.selection.patches;
  }
  [[nodiscard]] std::size_t row() const { return row_; }
  [[nodiscard]] bool full() const { return row_ == rows_.times.size(); }
  /// Of the next row, or of a mark before it.
  [[nodiscard]] double next_time() const { return std::min(rows_.times[row_], next_mark_); }
  [[nodiscard]] bool has_windows() const { return rows_.windows != nullptr; }
  [[nodiscard]] bool needs_state() const {
    return folded_ || has_windows() || rows_.selection.has_formulas() ||
           !rows_.selection.summed.empty();
  }
  RecentFirings& recent() { return recent_; }
  Pipeline& pipeline() { return pipeline_; }
  /// How many of the next rows come before a time, which must not be after the last.
  [[nodiscard]] std::size_t rows_before(double time) const {
    std::size_t count = 0;
    while (rows_.times[row_ + count] < time) ++count;
    return count;
  }

  /// Records the state as the next row, and clears its firings. At a mark it only notes them.
  void record(State& state);

  /// Writes one patch's counts and firings, as words, into the next `repeats` rows. The firings go
  /// into the first of them. Returns where the patch's definitions go.
  template <class Count, class Firings>
  [[gnu::always_inline]] std::uint64_t* write(std::size_t column, std::size_t repeats, Count count,
                                              Firings firings) {
    std::uint64_t* place =
        rows_.values + (replicate_ * rows_.times.size() + row_) * row_size_ + column;
    const auto put = [&](std::uint64_t first, std::uint64_t later) {
      place[0] = first;
      for (std::size_t row = 1; row < repeats; ++row) place[row * row_size_] = later;
      place += variable_size_;
    };
    for (const std::uint32_t compartment : rows_.selection.compartments) {
      const std::uint64_t word = count(compartment);
      put(word, word);
    }
    for (const std::uint32_t transition : rows_.selection.transitions) put(firings(transition), 0);
    return place;
  }
  /// Moves past rows that write() has filled for every patch.
  void close(std::size_t repeats, double all_firings) {
    row_ += repeats;
    firings_ += all_firings;
  }

  static std::uint64_t whole(double value) {
    return static_cast<std::uint64_t>(static_cast<std::int64_t>(value));
  }

 private:
  void find_mark_after(double time);
  void show_firings(State& state) const;
  void show_windows(State& state) const;
  void write_sums(const State& state) const;
  [[nodiscard]] double report(const State& state, std::uint32_t index, std::size_t patch) const;

  const Rows& rows_;
  RecentFirings recent_;
  Pipeline pipeline_;
  double next_mark_ = math::infinity;
  bool folded_;
  std::size_t row_size_;
  std::size_t variable_size_;
  std::size_t replicate_ = 0;
  std::size_t row_ = 0;
  double firings_ = 0;
};

}  // namespace epijump
