#include "bindings/gil.hpp"
#include "bindings/records.hpp"
#include "bindings/request.hpp"
#include "fit/densities.hpp"
#include "fit/filter.hpp"
#include "fit/kernels.hpp"

namespace epijump::bindings {

template <>
void read_record(py::handle source, Column& into) {
  EPIJUMP_READ(observation);
  EPIJUMP_READ(patch);
}

template <>
void read_record(py::handle source, Coordinate& into) {
  EPIJUMP_READ(parameter);
  EPIJUMP_READ(patches);
  EPIJUMP_READ(low);
  EPIJUMP_READ(high);
  EPIJUMP_READ(step);
  EPIJUMP_READ(last_row);
  EPIJUMP_READ(copy_of);
}

template <>
void read_record(py::handle source, Pass& into) {
  EPIJUMP_READ(columns);
  EPIJUMP_READ(block_of);
  EPIJUMP_READ(floor);
  EPIJUMP_READ(stop_if_impossible);
  EPIJUMP_READ(dense_allowed);
  EPIJUMP_READ(coordinates);
  EPIJUMP_READ(keep_means);
  EPIJUMP_READ(samples);
  EPIJUMP_READ(predictive);
  EPIJUMP_READ(draws);
  EPIJUMP_READ(keep_paths);
  EPIJUMP_READ(chosen);
}

namespace {

/// See python/epijump/_fit/likelihood/core_call.py.
py::dict filter(py::handle request_source, py::handle source) {
  const Request request(request_source);
  const Job& job = request.job;
  const Array<double> reports(EPIJUMP_ATTRIBUTE(source, reports));
  const Array<double> positions(EPIJUMP_ATTRIBUTE(source, positions));
  Pass pass;
  read(source, pass);
  pass.reports = view(reports);
  pass.positions = view(positions);
  if (pass.reports.size() != job.rows.times.size() * pass.columns.size() ||
      pass.positions.size() != job.rows.replicates * pass.coordinates.size() ||
      pass.block_of.size() != job.net->patches ||
      (!pass.chosen.empty() && (pass.chosen.size() != pass.draws * pass.blocks() ||
                                std::ranges::max(pass.chosen) >= job.rows.replicates))) {
    throw std::invalid_argument("the pass does not fit the job");
  }
  PassResult result =
      without_gil([&] { return run_filter(job, pass, [&](double done) { request.poll(done); }); });
  py::dict output;
  output["terms"] = release<double>(std::move(result.terms));
  output["effective_sizes"] = release<double>(std::move(result.effective_sizes));
  output["meaningless"] = result.meaningless;
  output["first_problem"] = result.first_problem;
  output["complete"] = result.complete;
  output["dense"] = result.dense;
  output["positions"] = release<double>(std::move(result.positions));
  output["means"] = release<double>(std::move(result.means));
  output["samples"] = release<std::uint64_t>(std::move(result.samples));
  output["paths"] = release<std::uint64_t>(std::move(result.paths));
  output["lineages"] = release<std::uint32_t>(std::move(result.lineages));
  output["checkpoints"] = release_ragged(result.checkpoints);
  output["triggers"] = release_ragged(result.triggers);
  output["stop_times"] = release<double>(std::move(result.stop_times));
  output["founders"] = release<std::uint32_t>(std::move(result.founders));
  return output;
}

ReportLaw law_named(py::handle family, bool continuous) {
  ReportLaw law{{}, continuous};
  read(family, law.family);
  return law;
}

/// NaN where the arguments are not valid.
Array<double> draw_reports(py::handle family, bool continuous, const Array<double>& first,
                           const Array<double>& second, std::uint64_t seed) {
  const ReportLaw law = law_named(family, continuous);
  Generator random = Generator::seeded(seed, 0);
  std::vector<double> reports = copy(first);
  const std::span<const double> seconds = view(second);
  if (seconds.size() != reports.size()) throw std::invalid_argument("the arguments differ in size");
  for (std::size_t index = 0; index < reports.size(); ++index) {
    const bool valid = law.unmet_requirement(reports[index], seconds[index]) == nullptr;
    reports[index] = valid ? law.draw(random, reports[index], seconds[index]) : math::not_a_number;
  }
  return release<double>(std::move(reports));
}

/// The arguments and the result are [report, draw]. A missing report gives NaN.
Array<double> report_densities(py::handle family, const Array<double>& reports,
                               const Array<double>& first, const Array<double>& second) {
  const ReportLaw law = law_named(family, true);
  const std::size_t draws = view(first).size() / std::max<std::size_t>(view(reports).size(), 1);
  if (first.size() != second.size()) throw std::invalid_argument("the arguments differ in size");
  std::vector<double> densities(view(first).size(), math::not_a_number);
  DensityBatch batch;  // NOLINT(*-member-init): scratch
  for (std::size_t index = 0; index < view(reports).size(); ++index) {
    const double report = view(reports)[index];
    const std::size_t end = (index + 1) * draws;
    for (std::size_t at = end - draws; at < end && !std::isnan(report); at += DensityBatch::most) {
      const std::size_t count = std::min(DensityBatch::most, end - at);
      std::copy_n(first.data() + at, count, batch.arguments[0].begin());
      std::copy_n(second.data() + at, count, batch.arguments[1].begin());
      batch.evaluate(law, report, count);
      std::copy_n(batch.densities.begin(), count, &densities[at]);
    }
  }
  return release<double>(std::move(densities));
}

Array<double> within_bounds(const Array<double>& positions, double low, double high) {
  const std::size_t count = view(positions).size();
  LargeVector<double> room(2 * padded(count));
  std::ranges::copy(view(positions), room.begin());
  double* values = room.data() + padded(count);
  fit_kernels().walk({0, 0, 0, 0, low, high}, room.data(), values, count);
  return release<double>(std::vector<double>(values, values + count));
}

}  // namespace

void bind_fit(py::module_& module) {
  module.def("filter", filter);
  module.def("draw_reports", draw_reports);
  module.def("report_densities", report_densities);
  module.def("within_bounds", within_bounds);
  module.def("unmet_by_report", [](py::handle family, double first, double second) {
    return law_named(family, true).unmet_requirement(first, second);
  });
}

}  // namespace epijump::bindings
