#include "bindings/gil.hpp"
#include "bindings/records.hpp"
#include "engines/flat/flat_net.hpp"
#include "engines/rates/direct_terms.hpp"
#include "random/scores.hpp"
#include "run/ensemble.hpp"
#include "run/row_filter.hpp"

namespace epijump::bindings {

template <>
void read_record(py::handle source, Selection& into) {
  EPIJUMP_READ(compartments);
  EPIJUMP_READ(transitions);
  EPIJUMP_READ(definitions);
  EPIJUMP_READ(patches);
}

template <>
void read_record(py::handle source, InitialAges& into) {
  EPIJUMP_READ(compartment);
  EPIJUMP_READ(patch);
  EPIJUMP_READ(ages);
}

namespace {

Table table(const Array<double>& values, const Job& job, std::size_t columns) {
  const auto extent = [&](py::ssize_t axis) {
    return static_cast<std::size_t>(values.shape(axis));
  };
  if (values.ndim() != 3 || (extent(0) != 1 && extent(0) != job.rows.replicates) ||
      (extent(1) != 1 && extent(1) != job.net->patches) || extent(2) != columns) {
    throw std::invalid_argument("a table of values does not fit the model");
  }
  return {values.data(), extent(0) > 1 ? extent(1) * columns : 0, extent(1) > 1 ? columns : 0};
}

/// `scores` is a ScoreMixture, or a function of (seed, replicate, agents).
ScoreSource score_source(const py::object& scores, std::uint64_t seed) {
  if (py::isinstance<ScoreMixture>(scores)) {
    return [mixture = scores.cast<ScoreMixture>(), seed](std::uint64_t replicate,
                                                         std::span<double> into) {
      mixture.draw(seed, replicate, into);
    };
  }
  return [&scores, seed](std::uint64_t replicate, std::span<double> into) {
    with_gil([&] {
      const auto drawn =
          call_python(scores, py::make_tuple(seed, replicate, into.size())).cast<Array<double>>();
      if (view(drawn).size() != into.size())
        throw std::invalid_argument("there must be one score for each agent");
      std::ranges::copy(view(drawn), into.begin());
    });
  };
}

template <class Item>
py::tuple release_ragged(Ragged<Item>& ragged) {
  return py::make_tuple(release<std::uint64_t>(std::move(ragged.items)),
                        release<std::int64_t>(std::move(ragged.offsets)));
}

#define EPIJUMP_FIELD(name) EPIJUMP_ATTRIBUTE(source, name)

/// `source` is a Request, and the result has the fields of an Output: see
/// python/epijump/_run/seam.py.
py::dict run(py::handle source) {
  // The job only points into these.
  const auto times = EPIJUMP_FIELD(times).cast<Array<double>>();
  const auto initial = EPIJUMP_FIELD(initial).cast<Array<double>>();
  const auto parameters = EPIJUMP_FIELD(parameters).cast<Array<double>>();
  const py::object scores = EPIJUMP_FIELD(scores);
  const py::object progress = EPIJUMP_FIELD(progress);
  const py::object saved = EPIJUMP_FIELD(saved);
  std::optional<Array<std::uint64_t>> words;
  std::optional<Array<std::uint64_t>> offsets;

  Job job;
  job.net = &EPIJUMP_FIELD(net).cast<const Net&>();
  job.method = &method_named(EPIJUMP_FIELD(method).cast<std::string>());
  for (const auto& [name, value] : EPIJUMP_FIELD(options).cast<py::dict>())
    job.settings.options[name.cast<std::string>()] = value.cast<double>();
  job.settings.flat = EPIJUMP_FIELD(flat).cast<const FlatNet*>();
  read(EPIJUMP_FIELD(clock_limit), job.settings.clock_limit);
  read(EPIJUMP_FIELD(ages), job.settings.ages);
  read(EPIJUMP_FIELD(seed), job.seed);
  read(EPIJUMP_FIELD(first_replicate), job.first_replicate);
  read(EPIJUMP_FIELD(replicates), job.rows.replicates);
  read(EPIJUMP_FIELD(selection), job.rows.selection);
  read(EPIJUMP_FIELD(event_limit), job.event_limit);
  const std::size_t replicates = job.rows.replicates;
  job.threads = std::clamp<std::size_t>(EPIJUMP_FIELD(threads).cast<std::size_t>(), 1, replicates);
  job.rows.times = view(times);
  job.rows.continuous = job.net->continuous;
  job.course = {view(times).front(), view(times).back(),
                EPIJUMP_FIELD(series).cast<std::vector<std::vector<Series>>>()};
  job.initial = table(initial, job, job.net->counts());
  job.parameters = table(parameters, job, job.net->parameters);
  if (!scores.is_none()) job.settings.scores = score_source(scores, job.seed);
  if (!saved.is_none()) {
    job.from.words = view(words.emplace(EPIJUMP_ATTRIBUTE(saved, words)));
    job.from.offsets = view(offsets.emplace(EPIJUMP_ATTRIBUTE(saved, offsets)));
    read(EPIJUMP_ATTRIBUTE(saved, changed_parameters), job.from.changed_parameters);
    read(EPIJUMP_ATTRIBUTE(saved, restructured), job.from.restructured);
    read(EPIJUMP_ATTRIBUTE(saved, new_counters), job.from.new_counters);
    read(EPIJUMP_ATTRIBUTE(saved, known_interventions), job.course.known_interventions);
    Reader::require(job.from.offsets.size() == replicates + 1, "its index has the wrong length");
  }

  const Selection& selection = job.rows.selection;
  Array<std::uint64_t> rows(
      {selection.size(), replicates, job.rows.times.size(), selection.patches.size()});
  Array<double> firings(static_cast<py::ssize_t>(replicates));
  Array<double> stop_times(static_cast<py::ssize_t>(replicates));
  job.rows.values = rows.mutable_data();
  job.rows.firings = firings.mutable_data();
  job.stop_times = stop_times.mutable_data();
  const auto poll = [&](double done) {
    with_gil([&] {
      check_signals();
      if (!progress.is_none()) call_python(progress, py::make_tuple(done));
    });
  };
  Logs logs = without_gil([&] { return run_ensemble(job, poll); });
  py::dict output;
  output["rows"] = rows;
  output["firings"] = firings;
  output["stop_times"] = stop_times;
  output["checkpoints"] = release_ragged(logs.checkpoints);
  output["events"] = release_ragged(logs.events);
  output["triggers"] = release_ragged(logs.triggers);
  return output;
}

#undef EPIJUMP_FIELD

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
  module.def("method_number", [](const std::string& name) { return method_named(name).number; });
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
