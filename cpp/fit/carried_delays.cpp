#include "fit/carried_delays.hpp"

#include <ranges>
#include <utility>

namespace epijump {
namespace {

// A longer plan would lose more by copying the newer bins than it gains by fewer archives.
constexpr std::size_t most_planned_rows = 8;
constexpr std::size_t most_own_bins = 32;

/// Adds the part of a report that comes from the archived bins, or from the others.
template <class Cells>
void add_up(const DelayPlan::Report& report, const DelayPlan::Firing& firing, bool archived,
            const Chunk& chunk, Cells cells_of, double* sums) {
  std::size_t end = chunk.cells;
  for (const auto& [patch, weights] : std::views::reverse(report.weighed)) {
    const std::size_t first = patch * chunk.lanes;
    for (std::size_t index = 0; index < weights.size(); ++index) {
      const auto& [count, lag, scale] = firing.bins[index];
      if (count.archived != archived) continue;
      chunk.kernels.add_reported(weights[index], cells_of(count) + first, scale,
                                 cells_of(lag) + first, sums + first, end - first);
    }
    end = first;
  }
}

/// Calls visit(column, patch, scale) for each number of a report's bins, in the Pipeline's order.
template <class Visit>
void for_each_saved(const DelayPlan::Report& report, bool smooth, std::size_t patches,
                    Visit visit) {
  for (std::size_t index = 0; index + 1 < report.edges.size(); ++index) {
    for (std::size_t place = 0; place < (smooth ? 2 : 1) * patches; ++place) {
      for (const DelayPlan::Firing& firing : report.firings) {
        const DelayPlan::Bin& bin = firing.bins[index];
        place < patches ? visit(bin.count, place, 1.0) : visit(bin.lag, place - patches, bin.scale);
      }
    }
  }
}

}  // namespace

CarriedDelays::CarriedDelays(const Job& job, const CarriedWindows& recent,
                             ParticlePrograms& programs, Columns& columns)
    : Carried(Tag::Pipeline),
      job_(job),
      net_(*job.net),
      recent_(recent),
      columns_(columns),
      ancestor_(columns.take()),
      plan_(job, recent) {
  for (const Assignment& firing : net_.observed_firings)
    shown_.push_back(programs.array_of(firing.target));
}

/// The guide's own Pipeline has just left them in its slots.
DelayPlan::Arguments CarriedDelays::arguments_of(const Guide& guide) const {
  DelayPlan::Arguments arguments;
  for (const DelayedReport& report : net_.delayed_reports) {
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      std::ranges::transform(report.delay.arguments, arguments.emplace_back().begin(),
                             [&](Slot slot) { return guide.state().patch(patch)[slot]; });
    }
  }
  return arguments;
}

void CarriedDelays::restart(std::size_t row, std::size_t most_rows) {
  plan_.restart_from(std::exchange(reached_, 0));
  first_row_ = row;
  former_own_ = std::exchange(own_, {});
  for (const std::size_t column : former_own_) columns_.drop(column);
  const std::size_t end = std::min(row + most_rows, job_.rows.times.size());
  for (; row < end && plan_.rows.back().own_columns < most_own_bins * shown_.size(); ++row)
    plan_.add_row(row, arguments_);
  archive_.swap(former_archive_);
  const std::size_t size = columns_.size_for(plan_.archived_columns);
  if (size > archive_.capacity()) {
    archive_ = LargeVector<double>();
    archive_.reserve(2 * size);
  }
  archive_.resize(std::max(size, archive_.size()));
}

bool CarriedDelays::plan(std::size_t row, const Guide& guide) {
  if (guide.has_ended()) return false;
  const DelayPlan::Arguments earlier = std::exchange(arguments_, arguments_of(guide));
  const bool steady = earlier == arguments_;
  const bool restarts = !steady || reached_ + 1 == plan_.rows.size();
  if (restarts) restart(row, steady ? most_planned_rows : 1);
  ++reached_;
  while (own_.size() < plan_.rows[reached_].own_columns) own_.push_back(columns_.take());
  return restarts;
}

void CarriedDelays::prepare(Chunk& chunk) {
  const std::size_t first =
      Columns::margin + chunk.first / chunk.lanes * plan_.archived_columns * chunk.cells;
  const auto cells_of = [&](Column column) {
    return &archive_[first + column.number * chunk.cells];
  };
  double* ancestors = chunk.column(ancestor_);
  for (std::size_t cell = 0; cell < chunk.cells; ++cell) {
    chunk.sources.places[cell] = std::bit_cast<std::uint64_t>(ancestors[cell]);
    ancestors[cell] = std::bit_cast<double>(std::uint64_t{first + cell});
  }
  chunk.kernels.plan_gather(chunk.sources);
  for (std::size_t number = 0; number < plan_.arrivals.size(); ++number) {
    const auto [from, archived] = plan_.arrivals[number];
    if (archived) {
      chunk.kernels.gather(chunk.sources, &former_archive_[from * chunk.cells], cells_of({number}));
    } else {
      std::copy_n(chunk.column(former_own_[from]), chunk.cells, cells_of({number}));
    }
  }
  for (const DelayPlan::Row& row : std::views::drop(plan_.rows, 1)) {
    for (const auto& [to, from, times, clears] : row.additions) {
      const auto add = clears ? chunk.kernels.multiply : chunk.kernels.add_times;
      if (to.archived) add(times, cells_of(from), cells_of(to), chunk.cells);
    }
    for (const DelayPlan::Report& report : row.reports) {
      for (const DelayPlan::Firing& firing : report.firings) {
        std::fill_n(cells_of(firing.archived_sum), chunk.cells, 0);
        add_up(report, firing, true, chunk, cells_of, cells_of(firing.archived_sum));
      }
    }
  }
}

void CarriedDelays::add_ancestors(const Chunk& chunk, double times, Column from, double* to) const {
  const double* ancestors = chunk.column(ancestor_);
  const double* values = &archive_[from.number * chunk.cells];
  for (std::size_t cell = 0, end = chunk.cells; cell < end; ++cell)
    to[cell] += times * values[std::bit_cast<std::uint64_t>(ancestors[cell])];
}

void CarriedDelays::show(const Chunk& chunk) const {
  const DelayPlan::Row& row = plan_.rows[reached_];
  const auto cells_of = [&](Column column) { return chunk.column(own_[column.number]); };
  for (const auto& [to, from, times, clears] : row.additions) {
    if (to.archived) continue;
    if (clears) std::fill_n(cells_of(to), chunk.cells, 0);
    from.archived ? add_ancestors(chunk, times, from, cells_of(to))
                  : chunk.kernels.add_times(times, cells_of(from), cells_of(to), chunk.cells);
  }
  for (std::size_t index = 0; index < row.reports.size(); ++index) {
    std::size_t observed = net_.delayed_reports[index].first_firing;
    for (const DelayPlan::Firing& firing : row.reports[index].firings) {
      double* sums = chunk.array(shown_[observed++]);
      std::fill_n(sums, chunk.cells, 0);
      add_ancestors(chunk, 1, firing.archived_sum, sums);
      add_up(row.reports[index], firing, false, chunk, cells_of, sums);
      for (double& sum : std::span(sums, chunk.cells)) sum = std::max(sum, 0.0);
    }
  }
}

void CarriedDelays::follow(const Cue& cue, Chunk& chunk, std::size_t /*row*/) const {
  if (cue.kind == Cue::Kind::Row) show(chunk);
  if (cue.kind != Cue::Kind::Mark) return;
  for (const auto& [mark, firing, to] :
       std::ranges::equal_range(plan_.rows[reached_].notes, cue.time, {}, &DelayPlan::Note::mark)) {
    std::copy_n(chunk.column(recent_.column_at(mark, firing)), chunk.cells,
                chunk.column(own_[to.number]));
  }
}

void CarriedDelays::save(Writer& writer, const Particle& particle, std::size_t row) const {
  const auto write = [&](Column column, std::size_t patch, double scale) {
    const auto place = std::bit_cast<std::uint64_t>(particle.at(ancestor_, patch));
    writer.number(scale * (column.archived ? archive_[place + column.number * particle.cells]
                                           : particle.at(own_[column.number], patch)));
  };
  // Once the guide has ended, every particle has a checkpoint that is read in place of this.
  const auto& reports = plan_.rows[std::min(row + 1 - first_row_, reached_)].reports;
  for (std::size_t index = 0; index < reports.size(); ++index) {
    writer.word(reports[index].edges.size());
    writer.numbers(reports[index].edges);
    for_each_saved(reports[index], net_.delayed_reports[index].smooth, net_.patches, write);
  }
}

void CarriedDelays::load(Reader& reader, const Particle& particle, std::size_t /*row*/) const {
  const auto read = [&](Column column, std::size_t patch, double scale) {
    const double value = reader.finite();
    if (!column.archived && scale == 1) particle.at(own_[column.number], patch) = value;
  };
  const auto& reports = plan_.rows[reached_].reports;
  for (std::size_t index = 0; index < reports.size(); ++index) {
    reader.skip(reader.word());
    for_each_saved(reports[index], net_.delayed_reports[index].smooth, net_.patches, read);
  }
}

}  // namespace epijump
