#include "gradient/smooth_likelihood.hpp"

#include <numeric>
#include <optional>

#include "fit/thread_team.hpp"
#include "gradient/derivatives.hpp"
#include "gradient/trace.hpp"

namespace epijump::gradient {
namespace {

using Points = std::array<const double*, Tape::block>;

bool are_finite(std::span<const double> numbers) {
  return std::ranges::all_of(numbers, [](double number) { return std::isfinite(number); });
}

/// Seeds whose adjoints are the information times a direction, which follows the point's scalars.
std::vector<Paired> information_seeds(Graph& graph, const Trace& traced, std::size_t scalars,
                                      bool careful) {
  std::vector<Paired> seeds;
  std::vector<Id> arguments;
  for (const Fit& fit : traced.fits) {
    for (const auto [value, information] : fit.arguments) {
      if (information.id == zero) continue;
      seeds.push_back({value.id, information.id});
      arguments.push_back(value.id);
    }
  }
  const std::vector<Id> changes =
      tangents(graph, arguments, static_cast<std::int32_t>(scalars), careful);
  for (std::size_t index = 0; index < seeds.size(); ++index)
    seeds[index].value = graph.sum({{1, seeds[index].value, changes[index]}}).id;
  return seeds;
}

constexpr std::int64_t unread = -1;
constexpr std::int64_t everywhere = -2;

/// For each scalar, the one component of patches that reads it, if there is just one.
std::vector<std::int64_t> homes_of(const std::vector<std::vector<std::int32_t>>& inputs,
                                   const Tape& tape, std::size_t scalars) {
  std::vector<std::int64_t> homes(scalars, unread);
  for (const std::vector<std::int32_t>& input : inputs) {
    for (std::size_t patch = 0; patch < input.size(); ++patch) {
      if (input[patch] < 0) continue;
      std::int64_t& home = homes[static_cast<std::size_t>(input[patch])];
      const std::int64_t here = tape.components()[patch];
      home = home == unread || home == here ? here : everywhere;
    }
  }
  return homes;
}

/// Groups of scalars whose columns one run can find, since each has a home of its own.
std::vector<std::vector<std::size_t>> groups_of(const std::vector<std::int64_t>& homes) {
  std::vector<std::vector<std::size_t>> groups;
  std::map<std::int64_t, std::size_t> placed;
  for (std::size_t scalar = 0; scalar < homes.size(); ++scalar) {
    if (homes[scalar] < 0) continue;
    const std::size_t group = placed[homes[scalar]]++;
    if (group == groups.size()) groups.emplace_back();
    groups[group].push_back(scalar);
  }
  for (std::size_t scalar = 0; scalar < homes.size(); ++scalar)
    if (homes[scalar] == everywhere) groups.push_back({scalar});
  return groups;
}

/// Each pair has one writer: the later of the two, or else the one that is read everywhere.
void write_column(const std::vector<std::int64_t>& homes, std::size_t scalar,
                  std::span<const double> product, std::span<double> matrix) {
  const std::size_t scalars = homes.size();
  for (std::size_t other = 0; other < scalars; ++other) {
    if (homes[other] == homes[scalar] ? other <= scalar : homes[scalar] == everywhere)
      matrix[scalar * scalars + other] = matrix[other * scalars + scalar] = product[other];
  }
}

}  // namespace

const SmoothLikelihood::Made& SmoothLikelihood::made_for(Purpose purpose, bool careful,
                                                         const Effort& effort) {
  const std::scoped_lock lock(mutex_);
  Made& made = made_[{purpose, careful}];
  if (made.tape) return made;
  Graph graph(problem_.job->net->patches, problem_.most_bytes);
  ThreadTeam alone(1, effort.poll);
  const Trace traced = trace(problem_, graph, careful, [&] { alone.check_in(0); });
  std::vector<Id> outputs;
  std::vector<std::vector<std::int32_t>> scalars;
  if (purpose == Purpose::Reports) {
    for (const auto& [mean, density, arguments] : traced.fits) {
      outputs.insert(outputs.end(),
                     {mean.id, density.id, arguments[0].value.id, arguments[0].information.id});
    }
    outputs.push_back(traced.turnover.id);
  } else {
    const std::vector<Paired> seeds =
        purpose == Purpose::Information
            ? information_seeds(graph, traced, problem_.scalars, careful)
            : std::vector{Paired{traced.log_likelihood.id, one}};
    for (const auto [input, adjoint] : adjoints(graph, seeds, careful)) {
      outputs.push_back(adjoint);
      std::vector<std::int32_t>& own = scalars.emplace_back(graph.patches());
      for (std::size_t patch = 0; patch < own.size(); ++patch)
        own[patch] = graph.scalar(input, patch);
    }
    if (purpose != Purpose::Information) outputs.push_back(traced.log_likelihood.id);
  }
  const auto first_late = static_cast<std::int32_t>(problem_.scalars);
  made = {std::make_unique<Tape>(graph, outputs, first_late, problem_.most_bytes),
          std::move(scalars)};
  return made;
}

void SmoothLikelihood::Made::add_adjoints(const Tape::Run& run, std::size_t point,
                                          std::span<double> into) const {
  for (std::size_t input = 0; input < scalars.size(); ++input) {
    const double* adjoint = run.output(input, point).data();
    for (const std::int32_t scalar : scalars[input]) {
      if (scalar >= 0) into[static_cast<std::size_t>(scalar)] += *adjoint;
      ++adjoint;
    }
  }
}

void SmoothLikelihood::share(
    std::size_t items, const Effort& effort,
    const std::function<void(std::size_t, std::size_t, std::size_t)>& work) const {
  const std::size_t together = Tape::points_in(problem_.job->net->patches);
  const std::size_t tasks = (items + together - 1) / together;
  if (tasks == 1) return work(0, items, 0);
  ThreadTeam(std::min(effort.threads, tasks), effort.poll)
      .share(tasks, [&](std::size_t task, std::size_t member) {
        work(task * together, std::min(together, items - task * together), member);
      });
}

void SmoothLikelihood::gradient(std::span<const double> points, const Effort& effort,
                                std::span<double> values, std::span<double> gradients) {
  const std::size_t scalars = problem_.scalars;
  std::vector<std::size_t> waiting(values.size());
  std::iota(waiting.begin(), waiting.end(), 0);
  for (const bool careful : {false, true}) {
    if (waiting.empty()) return;
    const Made& made = made_for(Purpose::Gradient, careful, effort);
    share(waiting.size(), effort,
          [&](std::size_t first, std::size_t count, std::size_t /*thread*/) {
            Points own{};
            for (std::size_t lane = 0; lane < count; ++lane)
              own[lane] = points.data() + waiting[first + lane] * scalars;
            Tape::Run run(*made.tape);
            run.compute(std::span(own).first(count));
            for (std::size_t lane = 0; lane < count; ++lane) {
              const std::size_t point = waiting[first + lane];
              const std::span<double> gradient = gradients.subspan(point * scalars, scalars);
              std::ranges::fill(gradient, 0);
              made.add_adjoints(run, lane, gradient);
              const std::span<const double> terms = run.output(made.scalars.size(), lane);
              values[point] = std::accumulate(terms.begin(), terms.end(), 0.0);
              if (run.is_valid(lane) && std::isfinite(values[point]) && are_finite(gradient) &&
                  are_finite({own[lane], scalars}))
                continue;
              values[point] = -math::infinity;
              std::ranges::fill(gradient, 0);
            }
          });
    std::erase_if(waiting, [&](std::size_t point) { return values[point] > -math::infinity; });
  }
}

void SmoothLikelihood::reports(std::span<const double> points, const Effort& effort,
                               std::span<double> found, std::span<double> turnovers) {
  const Tape& tape = *made_for(Purpose::Reports, true, effort).tape;
  const std::size_t rows = problem_.job->rows.times.size();
  const std::size_t observations = problem_.job->net->observations.size();
  share(turnovers.size(), effort,
        [&](std::size_t first, std::size_t count, std::size_t /*thread*/) {
          Points own{};
          for (std::size_t lane = 0; lane < count; ++lane)
            own[lane] = points.data() + (first + lane) * problem_.scalars;
          Tape::Run run(tape);
          run.compute(std::span(own).first(count));
          double* next = found.data() + first * per_report * problem_.reports.size();
          for (std::size_t lane = 0; lane < count; ++lane) {
            const double unless_valid = run.is_valid(lane) ? 0 : math::not_a_number;
            for (std::size_t part = 0; part < per_report * rows; ++part) {
              for (const auto [observation, patch] : problem_.columns) {
                const std::size_t fit = part % rows * observations + observation;
                *next++ = run.output(fit * per_report + part / rows, lane)[patch] + unless_valid;
              }
            }
            turnovers[first + lane] =
                std::ranges::max(run.output(rows * observations * per_report, lane));
          }
        });
}

bool SmoothLikelihood::find_information(const Made& made, std::span<const double> point,
                                        const Effort& effort, std::span<double> matrix) const {
  const std::size_t scalars = problem_.scalars;
  const std::vector<std::int64_t> homes = homes_of(made.scalars, *made.tape, scalars);
  const std::vector<std::vector<std::size_t>> groups = groups_of(homes);
  std::atomic<bool> valid = true;
  std::vector<std::optional<Tape::Run>> runs(std::min(effort.threads, groups.size()));
  share(groups.size(), effort, [&](std::size_t first, std::size_t count, std::size_t thread) {
    if (!valid) return;
    std::vector<double> directed(count * 2 * scalars);
    Points own{};
    for (std::size_t lane = 0; lane < count; ++lane) {
      own[lane] = &directed[lane * 2 * scalars];
      std::ranges::copy(point, &directed[lane * 2 * scalars]);
      for (const std::size_t scalar : groups[first + lane])
        directed[(lane * 2 + 1) * scalars + scalar] = 1;
    }
    Tape::Run& run = runs[thread] ? *runs[thread] : runs[thread].emplace(*made.tape);
    run.compute(std::span(own).first(count));

    for (std::size_t lane = 0; lane < count; ++lane) {
      std::vector<double> product(scalars);
      made.add_adjoints(run, lane, product);
      if (!run.is_valid(lane) || !are_finite(product)) valid = false;
      for (const std::size_t scalar : groups[first + lane])
        write_column(homes, scalar, product, matrix);
    }
  });
  return valid;
}

void SmoothLikelihood::information(std::span<const double> point, const Effort& effort,
                                   std::span<double> matrix) {
  for (const bool careful : {false, true}) {
    std::ranges::fill(matrix, 0);
    if (find_information(made_for(Purpose::Information, careful, effort), point, effort, matrix))
      return;
  }
  std::ranges::fill(matrix, math::not_a_number);
}

}  // namespace epijump::gradient
