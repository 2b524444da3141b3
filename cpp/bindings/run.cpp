#include "bindings/gil.hpp"
#include "bindings/request.hpp"
#include "engines/flat/flat_net.hpp"
#include "engines/lanes/plan.hpp"
#include "run/ensemble.hpp"
#include "run/row_filter.hpp"

namespace epijump::bindings {
namespace {

/// `source` is a Request, and the result has the fields of an Output: see
/// python/epijump/_run/core_call.py.
py::dict run(py::handle source) {
  Request request(source);
  Job& job = request.job;
  const std::size_t replicates = job.rows.replicates;
  const Selection& selection = job.rows.selection;
  Array<std::uint64_t> rows(
      {selection.size(), replicates, job.rows.times.size(), selection.patches.size()});
  Array<std::uint64_t> sums({replicates, job.rows.times.size(), selection.summed_columns});
  Array<double> firings(static_cast<py::ssize_t>(replicates));
  Array<double> stop_times(static_cast<py::ssize_t>(replicates));
  job.rows.values = rows.mutable_data();
  job.rows.sums = sums.mutable_data();
  job.rows.firings = firings.mutable_data();
  job.stop_times = stop_times.mutable_data();
  Logs logs =
      without_gil([&] { return run_ensemble(job, [&](double done) { request.poll(done); }); });
  py::dict output;
  output["rows"] = rows;
  output["sums"] = sums;
  output["firings"] = firings;
  output["stop_times"] = stop_times;
  output["checkpoints"] = release_ragged(logs.checkpoints);
  output["events"] = release_ragged(logs.events);
  output["triggers"] = release_ragged(logs.triggers);
  return output;
}

/// The fields of Work, in python/epijump/_plan/flat.py.
py::tuple work_of_a_step(const Net& net) {
  const auto functions = std::ranges::count_if(
      net.state_program, [](const Instruction& step) { return step.op >= Op::Exp; });
  return py::make_tuple(direct_terms(net).size(), net.state_program.size(), functions,
                        net.infections.size(), net.switches_read_counts);
}

}  // namespace

void bind_run(py::module_& module) {
  module.def("run", run);
  module.def("work_of_a_step", work_of_a_step);
  py::class_<FlatNet>(module, "FlatNet")
      .def(py::init<const Net&>())
      .def_static("obstacle", FlatNet::obstacle)
      .def("work_of_a_step", [](const FlatNet& flat) { return work_of_a_step(flat.net); });
  module.def("rows_that_moved",
             [](const Array<std::int64_t>& rows, const Array<std::int64_t>& last, double share) {
               return release<std::int64_t>(rows_that_moved(view(rows), copy(last), share));
             });
}

}  // namespace epijump::bindings
