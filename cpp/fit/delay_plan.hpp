#pragma once

#include <vector>

#include "fit/carried_windows.hpp"
#include "state/delay_bins.hpp"

namespace epijump {

/// What the Pipeline does in a few rows, as sums of columns. The bins from before those rows are in
/// an archive, as is whatever is made of them alone. No column is used twice.
class DelayPlan {
 public:
  using Arguments = std::vector<DelayCurve::Arguments>;  // [report][patch]

  struct Column {
    std::size_t number = 0;
    bool archived = false;
    bool operator==(const Column&) const = default;
  };
  /// Its lag is `scale` times a column, which is that of the count until the bin has been joined.
  struct Bin {
    Column count;
    Column lag;
    double scale = 1;
  };
  struct Firing {
    std::vector<Bin> bins;
    Column archived_sum;  // the part of the report that comes from the archive
  };
  /// For the patches from `first` up to the next one's.
  struct Weighed {
    std::size_t first = 0;
    std::vector<BinWeight> weights;
  };
  struct Report {
    std::vector<double> edges;
    std::vector<Firing> firings;
    std::vector<Weighed> weighed;
  };
  /// A column is to get the stretch of an observed firing that ends at a mark.
  struct Note {
    double mark = 0;
    std::size_t firing = 0;
    Column to;
  };
  /// to += times * from, or with `clears` to = times * from.
  struct Addition {
    Column to;
    Column from;
    double times = 1;
    bool clears = false;
  };
  struct Row {
    std::vector<Report> reports;  // once the rest has been done
    std::vector<Note> notes;
    std::vector<Addition> additions;
    std::size_t own_columns = 0;  // those so far that are not archived
  };

  DelayPlan(const Job& job, const CarriedWindows& recent);

  /// Forgets all but one row, whose bins go into a new archive.
  void restart_from(std::size_t index);
  /// `row` is its number among the job's.
  void add_row(std::size_t row, const Arguments& arguments);

  std::vector<Row> rows;         // the first is the one before the plan
  std::vector<Column> arrivals;  // where the first columns of the archive come from
  std::size_t archived_columns = 0;

 private:
  Column take(bool archived) {
    return {archived ? archived_columns++ : rows.back().own_columns++, archived};
  }
  Bin joined(const Bin& older, const Bin& newer, double newer_width);
  void join(Report& report, double settled);
  void show(std::size_t index, double time, std::span<const DelayCurve::Arguments> arguments);

  const Net& net_;
  const Windows& windows_;
  const CarriedWindows& recent_;
  std::vector<DelayCurve> curves_;
};

}  // namespace epijump
