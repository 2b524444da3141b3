#include "fit/carried_delays.hpp"

#include <ranges>
#include <utility>

#include "fit/columns.hpp"

namespace epijump {

CarriedDelays::CarriedDelays(const Job& job, const CarriedWindows& recent,
                             ParticlePrograms& programs)
    : Carried(Tag::Pipeline), net_(*job.net), windows_(*job.rows.windows), recent_(recent) {
  for (const DelayedReport& source : net_.delayed_reports) {
    Report& report = reports_.emplace_back(Report{&source, DelayCurve(source.delay), {}});
    for (const Assignment& firing :
         std::span(net_.observed_firings).subspan(source.first_firing, source.firings))
      report.shown.push_back(programs.array_of(firing.target));
    report.latest = {{job.course.start}, std::vector<std::vector<Bin>>(source.firings)};
  }
}

void CarriedDelays::note(Report& report, double time, Columns& columns) {
  auto& [edges, by_firing] = report.latest;
  const double half_width = (time - edges.back()) / 2;
  edges.push_back(time);
  for (std::size_t firing = 0; firing < by_firing.size(); ++firing) {
    const std::size_t column = columns.take();
    by_firing[firing].push_back({column, column, half_width});
    additions_.push_back(
        {time, column, recent_.column_at(time, report.source->first_firing + firing), 1, true});
  }
}

/// The sums are those of joined_lag().
void CarriedDelays::join(Bins& bins, double settled, Columns& columns) {
  const Lattice lattice{windows_.origin, windows_.unit};
  std::vector<double>& edges = bins.edges;
  for (std::size_t next = 1; next + 1 < edges.size();) {
    if (!lattice.joins(edges[next - 1], edges[next], edges[next + 1], settled)) {
      ++next;
      continue;
    }
    for (std::vector<Bin>& list : bins.by_firing) {
      Bin& older = list[next - 1];
      const Bin newer = list[next];
      if (older.lag == older.count) {
        older.lag = columns.take();
        additions_.push_back(
            {math::infinity, older.lag, older.count, std::exchange(older.scale, 1), true});
      }
      additions_.push_back({math::infinity, older.lag, older.count, edges[next + 1] - edges[next]});
      additions_.push_back({math::infinity, older.lag, newer.lag, newer.scale});
      additions_.push_back({math::infinity, older.count, newer.count, 1});
      columns.release(newer.count);
      if (newer.lag != newer.count) columns.release(newer.lag);
      list.erase(list.begin() + static_cast<std::ptrdiff_t>(next));
    }
    edges.erase(edges.begin() + static_cast<std::ptrdiff_t>(next));
  }
}

/// As Pipeline::show does. The guide's has just left the arguments in its slots.
void CarriedDelays::plan_row(Report& report, double time, const State& state, Columns& columns) {
  const DelayedReport& source = *report.source;
  const std::size_t row = windows_.row_at(time);
  const double settled = windows_.settled[row * net_.observed_firings.size() + source.first_firing];
  const auto arguments = [&](std::size_t patch) {
    DelayCurve::Arguments values{};
    std::ranges::transform(source.delay.arguments, values.begin(),
                           [&](Slot slot) { return state.patch(patch)[slot]; });
    return values;
  };
  const auto begin = [&](std::size_t patch) {
    return windows_.begin(net_, row, source.first_firing, patch);
  };
  auto& [edges, by_firing] = report.latest;
  std::size_t over = edges.size() - 1;
  report.weighed.clear();
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    if (patch > 0 && arguments(patch) == arguments(patch - 1) && begin(patch) == begin(patch - 1))
      continue;
    over = std::min(over, bins_over(report.curve, arguments(patch), edges, settled));
    report.weighed.push_back({patch, {}});
  }
  edges.erase(edges.begin(), edges.begin() + static_cast<std::ptrdiff_t>(over));
  for (std::vector<Bin>& list : by_firing) {
    for (const Bin& bin : std::span(list).first(over)) {
      columns.release(bin.count);
      if (bin.lag != bin.count) columns.release(bin.lag);
    }
    list.erase(list.begin(), list.begin() + static_cast<std::ptrdiff_t>(over));
  }
  if (source.smooth) join(report.latest, settled, columns);
  for (auto& [patch, weights] : report.weighed)
    weigh_bins(report.curve, arguments(patch), source.smooth, edges, begin(patch), weights);
}

/// All take their new columns before any releases one, which its row's additions may yet read.
void CarriedDelays::plan(std::size_t row, const Guide& guide, Columns& columns) {
  row_ = row;
  additions_.clear();
  for (Report& report : reports_) report.earlier = report.latest;
  if (guide.has_ended()) return;
  const std::span<const double> marks = recent_.marks_of(row);
  for (const double mark : marks) {
    for (Report& report : reports_) note(report, mark, columns);
  }
  for (Report& report : reports_) plan_row(report, marks.back(), guide.state(), columns);
}

void CarriedDelays::show(const Report& report, const Chunk& chunk) const {
  for (std::size_t firing = 0; firing < report.shown.size(); ++firing) {
    double* sums = chunk.array(report.shown[firing]);
    std::fill_n(sums, chunk.cells, 0);
    std::size_t end = chunk.cells;
    for (const auto& [patch, weights] : std::views::reverse(report.weighed)) {
      const std::size_t first = patch * chunk.lanes;
      for (std::size_t index = 0; index < weights.size(); ++index) {
        const auto [count, lag, scale] = report.latest.by_firing[firing][index];
        chunk.kernels.add_reported(weights[index], chunk.column(count) + first, scale,
                                   chunk.column(lag) + first, sums + first, end - first);
      }
      end = first;
    }
    for (double& sum : std::span(sums, chunk.cells)) sum = std::max(sum, 0.0);
  }
}

void CarriedDelays::follow(const Cue& cue, Chunk& chunk, std::size_t /*row*/) const {
  if (cue.kind != Cue::Kind::Mark && cue.kind != Cue::Kind::Row) return;
  const double mark = cue.kind == Cue::Kind::Mark ? cue.time : math::infinity;
  for (const Addition& sum : std::ranges::equal_range(additions_, mark, {}, &Addition::mark)) {
    if (sum.clears) std::fill_n(chunk.column(sum.to), chunk.cells, 0);
    chunk.kernels.add_times(sum.times, chunk.column(sum.from), chunk.column(sum.to), chunk.cells);
  }
  if (cue.kind == Cue::Kind::Mark) return;
  for (const Report& report : reports_) show(report, chunk);
}

void CarriedDelays::save(Writer& writer, const Particle& particle, std::size_t row) const {
  for (const Report& report : reports_) {
    const auto& [edges, by_firing] = row == row_ ? report.latest : report.earlier;
    writer.word(edges.size());
    writer.numbers(edges);
    for (std::size_t index = 0; index + 1 < edges.size(); ++index) {
      for (std::size_t patch = 0; patch < net_.patches; ++patch) {
        for (const auto& list : by_firing) writer.number(particle.at(list[index].count, patch));
      }
      for (std::size_t patch = 0; report.source->smooth && patch < net_.patches; ++patch) {
        for (const auto& list : by_firing)
          writer.number(particle.at(list[index].lag, patch) * list[index].scale);
      }
    }
  }
}

void CarriedDelays::load(Reader& reader, const Particle& particle, std::size_t /*row*/) const {
  for (const Report& report : reports_) {
    const auto& [edges, by_firing] = report.latest;
    reader.skip(reader.word());
    for (std::size_t index = 0; index + 1 < edges.size(); ++index) {
      for (std::size_t patch = 0; patch < net_.patches; ++patch) {
        for (const auto& list : by_firing) particle.at(list[index].count, patch) = reader.finite();
      }
      for (std::size_t patch = 0; report.source->smooth && patch < net_.patches; ++patch) {
        for (const auto& list : by_firing) {
          const double lag = reader.finite();
          if (list[index].lag != list[index].count) particle.at(list[index].lag, patch) = lag;
        }
      }
    }
  }
}

}  // namespace epijump
