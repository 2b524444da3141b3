#include "bindings/bindings.hpp"
#include "bindings/gil.hpp"
#include "random/scores.hpp"
#include "run/ensemble.hpp"
#include "run/row_filter.hpp"

namespace epijump::bindings {
namespace {

/// A saved state, the parameters given anew, the interventions known before, and whether the net
/// or the settings have changed in kind.
using Resumption = std::tuple<Array<std::uint64_t>, Array<std::uint64_t>,
                              std::vector<std::uint32_t>, std::size_t, bool>;

Table table(const Array<double>& values, const Job& job, std::size_t columns) {
  const auto extent = [&](py::ssize_t axis) {
    return static_cast<std::size_t>(values.shape(axis));
  };
  if (values.ndim() != 3 || (extent(0) != 1 && extent(0) != job.replicates) ||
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
                        release<std::uint64_t>(std::move(ragged.offsets)));
}

py::tuple run(const Net& net, const Settings& settings, const Selection& selection,
              const Array<double>& times, std::uint64_t seed, std::uint64_t first_replicate,
              std::size_t replicates, const Array<double>& initial, const Array<double>& parameters,
              std::vector<std::vector<Series>> series, const std::optional<Resumption>& from,
              std::size_t event_limit, std::size_t threads, const py::object& scores,
              const py::object& progress) {
  Job job;
  job.net = &net;
  job.settings = settings;
  job.times = view(times);
  job.seed = seed;
  job.first_replicate = first_replicate;
  job.replicates = replicates;
  job.initial = table(initial, job, net.counts());
  job.parameters = table(parameters, job, net.parameters);
  job.series = std::move(series);
  job.event_limit = event_limit;
  job.threads = std::clamp<std::size_t>(threads, 1, replicates);
  job.selection = selection;
  if (!scores.is_none()) job.settings.scores = score_source(scores, seed);
  if (from) {
    const auto& [words, offsets, changed, known, restructured] = *from;
    job.from = {view(words), view(offsets), changed, known, restructured};
    Reader::require(job.from.offsets.size() == replicates + 1, "its index has the wrong length");
  }

  Array<std::uint64_t> rows(
      {selection.size(), replicates, job.times.size(), selection.patches.size()});
  Array<double> firings(static_cast<py::ssize_t>(replicates));
  Array<double> stop_times(static_cast<py::ssize_t>(replicates));
  job.rows = rows.mutable_data();
  job.firings = firings.mutable_data();
  job.stop_times = stop_times.mutable_data();
  const auto poll = [&](double done) {
    with_gil([&] {
      check_signals();
      if (!progress.is_none()) call_python(progress, py::make_tuple(done));
    });
  };
  Logs logs = without_gil([&] { return run_ensemble(job, poll); });
  return py::make_tuple(rows, firings, stop_times, release_ragged(logs.checkpoints),
                        release_ragged(logs.events), release_ragged(logs.marks));
}

}  // namespace

void bind_run(py::module_& module) {
  using Indices = std::vector<std::uint32_t>;
  py::enum_<Method>(module, "Method")
      .value("direct", Method::Direct)
      .value("next_reaction", Method::NextReaction)
      .value("tau", Method::Tau)
      .value("ode", Method::Ode)
      .value("sde", Method::Sde)
      .value("dtmc", Method::Dtmc)
      .value("pairing", Method::Pairing)
      .value("local_direct", Method::LocalDirect)
      .value("local_next_reaction", Method::LocalNextReaction);
  py::class_<InitialAges>(module, "InitialAges")
      .def(py::init<Slot, std::size_t, std::vector<double>>());
  py::class_<Settings>(module, "Settings")
      .def(py::init([](Method method, double epsilon, double dt, double rtol, double atol,
                       double clock_limit, std::vector<InitialAges> ages) {
        return Settings{method, epsilon, dt, rtol, atol, clock_limit, std::move(ages), {}};
      }));
  py::class_<Selection>(module, "Selection").def(py::init<Indices, Indices, Indices, Indices>());
  module.def("run", run);
  module.def("series_value", [](const Series& series, double time) {
    const Series::Piece piece = series.piece_at(time);
    return piece.value + piece.slope * (time - piece.origin);
  });
  module.def("rows_that_moved",
             [](const Array<std::int64_t>& rows, const Array<std::int64_t>& last, double share) {
               return release<std::int64_t>(rows_that_moved(view(rows), copy(last), share));
             });
}

}  // namespace epijump::bindings
