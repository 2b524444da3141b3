#include "fit/delay_plan.hpp"

namespace epijump {

DelayPlan::DelayPlan(const Job& job, const CarriedWindows& recent)
    : rows(1), net_(*job.net), windows_(*job.rows.windows), recent_(recent) {
  for (const DelayedReport& source : net_.delayed_reports) {
    rows[0].reports.push_back({{job.course.start}, std::vector<Firing>(source.firings), {}});
    curves_.emplace_back(source.delay);
  }
}

void DelayPlan::restart_from(std::size_t index) {
  rows = {Row{std::move(rows[index].reports), {}, {}}};
  arrivals.clear();
  archived_columns = 0;
  const auto archived = [&](Column column) {
    arrivals.push_back(column);
    return take(true);
  };
  for (Report& report : rows[0].reports) {
    for (Firing& firing : report.firings) {
      for (Bin& bin : firing.bins) {
        const Column count = archived(bin.count);
        bin = {count, bin.lag == bin.count ? count : archived(bin.lag), bin.scale};
      }
    }
  }
}

/// The sums are those of joined_lag().
DelayPlan::Bin DelayPlan::joined(const Bin& older, const Bin& newer, double newer_width) {
  const Bin both{take(newer.count.archived), take(newer.count.archived)};
  std::vector<Addition>& additions = rows.back().additions;
  additions.insert(additions.end(), {{both.lag, older.lag, older.scale, true},
                                     {both.lag, older.count, newer_width},
                                     {both.lag, newer.lag, newer.scale},
                                     {both.count, older.count, 1, true},
                                     {both.count, newer.count}});
  return both;
}

void DelayPlan::join(Report& report, double settled) {
  const Lattice lattice{windows_.origin, windows_.unit};
  std::vector<double>& edges = report.edges;
  for (auto edge = edges.begin() + 1; edges.end() - edge > 1;) {
    if (!lattice.joins(edge[-1], edge[0], edge[1], settled)) {
      ++edge;
      continue;
    }
    for (Firing& firing : report.firings) {
      const auto newer = firing.bins.begin() + (edge - edges.begin());
      newer[-1] = joined(newer[-1], newer[0], edge[1] - edge[0]);
      firing.bins.erase(newer);
    }
    edge = edges.erase(edge);
  }
}

/// As Pipeline::show does.
void DelayPlan::show(std::size_t index, double time,
                     std::span<const DelayCurve::Arguments> arguments) {
  const DelayedReport& source = net_.delayed_reports[index];
  Report& report = rows.back().reports[index];
  const std::size_t row = windows_.row_at(time);
  const double settled = windows_.settled[row * net_.observed_firings.size() + source.first_firing];
  const auto begin = [&](std::size_t patch) {
    return windows_.begin(net_, row, source.first_firing, patch);
  };
  std::size_t over = report.edges.size() - 1;
  report.weighed.clear();
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    if (patch > 0 && arguments[patch] == arguments[patch - 1] && begin(patch) == begin(patch - 1))
      continue;
    over = std::min(over, bins_over(curves_[index], arguments[patch], report.edges, settled));
    report.weighed.push_back({patch, {}});
  }
  const auto forget = [&](auto& list) {
    list.erase(list.begin(), list.begin() + static_cast<std::ptrdiff_t>(over));
  };
  forget(report.edges);
  for (Firing& firing : report.firings) {
    forget(firing.bins);
    firing.archived_sum = take(true);
  }
  if (source.smooth) join(report, settled);
  for (auto& [patch, weights] : report.weighed)
    weigh_bins(curves_[index], arguments[patch], source.smooth, report.edges, begin(patch),
               weights);
}

void DelayPlan::add_row(std::size_t row, const Arguments& arguments) {
  rows.push_back({rows.back().reports, {}, {}, rows.back().own_columns});
  const std::span<const double> marks = recent_.marks_of(row);
  for (const double mark : marks) {
    for (std::size_t index = 0; index < curves_.size(); ++index) {
      Report& report = rows.back().reports[index];
      std::size_t observed = net_.delayed_reports[index].first_firing;
      for (Firing& firing : report.firings) {
        const Column column = take(false);
        firing.bins.push_back({column, column, (mark - report.edges.back()) / 2});
        rows.back().notes.push_back({mark, observed++, column});
      }
      report.edges.push_back(mark);
    }
  }
  for (std::size_t index = 0; index < curves_.size(); ++index)
    show(index, marks.back(), std::span(arguments).subspan(index * net_.patches, net_.patches));
}

}  // namespace epijump
