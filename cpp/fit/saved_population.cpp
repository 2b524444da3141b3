#include "fit/saved_population.hpp"

#include <numeric>

namespace epijump {
namespace {

constexpr std::size_t particles_per_task = 256;

}  // namespace

SavedPopulation::SavedPopulation(const Job& job, const Pass& pass, const Swarm& swarm,
                                 ThreadTeam& team)
    : Population(job, swarm, team),
      stretch_(job),
      founders_(job.rows.replicates),
      firings_(std::max(job.rows.replicates, pass.draws)),
      stop_times_(firings_) {
  const Net& net = *job.net;
  std::iota(founders_.begin(), founders_.end(), 0);
  stretch_.rows.values = values.data();
  stretch_.rows.firings = firings_.data();
  stretch_.stop_times = stop_times_.data();
  stretch_.failures = &failures;
  if (swarm.coordinates().empty()) return;
  parameters_.reserve(job.rows.replicates * net.patches * net.parameters);
  for (std::size_t place = 0; place < job.rows.replicates * net.patches; ++place) {
    const double* given = job.parameters.row(place / net.patches, place % net.patches);
    parameters_.insert(parameters_.end(), given, given + net.parameters);
  }
  stretch_.parameters = {parameters_.data(), net.patches * net.parameters, net.parameters};
}

void SavedPopulation::share(const Step& step) {
  const std::size_t particles = job_.rows.replicates;
  team_.share((particles + particles_per_task - 1) / particles_per_task,
              [&](std::size_t task, std::size_t) {
                const std::size_t first = task * particles_per_task;
                step(first, std::min(particles_per_task, particles - first));
              });
}

void SavedPopulation::place_parameters(std::size_t first, std::size_t count) {
  const Net& net = *job_.net;
  for (std::size_t index = 0; index < swarm_.coordinates().size(); ++index) {
    const Coordinate& coordinate = swarm_.coordinates()[index];
    for (std::size_t particle = first; particle < first + count; ++particle) {
      for (const std::uint32_t patch : coordinate.patches) {
        parameters_[(particle * net.patches + patch) * net.parameters + coordinate.parameter] =
            swarm_.values(index)[particle];
      }
    }
  }
}

/// Makes the stretch go on from the latest checkpoints.
void SavedPopulation::descend(std::span<const std::uint32_t> ancestors, std::size_t row) {
  std::vector<std::uint32_t> founders(stretch_.rows.replicates);
  for (std::size_t particle = 0; particle < founders.size(); ++particle)
    founders[particle] = founders_[ancestors[particle]];
  founders_ = std::move(founders);
  stretch_.descent.ancestors = ancestors;
  stretch_.descent.founders = founders_;
  stretch_.course.start = job_.rows.times[row - 1];
  stretch_.course.known_interventions = ~std::size_t{0};
  stretch_.from = {checkpoints_.items, checkpoints_.offsets, {}};
  // Once a parameter no longer walks it is left alone, since an intervention may have assigned it.
  std::vector<std::uint32_t>& changed = stretch_.from.changed_parameters;
  for (const Coordinate& coordinate : swarm_.coordinates()) {
    if (row <= coordinate.last_row && (changed.empty() || changed.back() != coordinate.parameter))
      changed.push_back(coordinate.parameter);
  }
}

Logs SavedPopulation::run_stretch() {
  stretch_.course.end = stretch_.rows.times.front();
  return run_ensemble(stretch_, [&](double) { team_.check_in(0); });
}

void SavedPopulation::advance(std::size_t row, std::span<const std::uint32_t> ancestors,
                              const Step& before, const Step& after) {
  share([&](std::size_t first, std::size_t count) {
    before(first, count);
    place_parameters(first, count);
  });
  stretch_.seed = seed_for(job_.seed, row, Streams::Dynamics);
  stretch_.rows.times = job_.rows.times.subspan(row, 1);
  if (row > 0) descend(ancestors, row);
  Logs logs = run_stretch();
  checkpoints_ = std::move(logs.checkpoints);
  triggers = std::move(logs.triggers);
  share(after);
}

void SavedPopulation::save(std::span<const std::uint32_t> chosen, PassResult& into) {
  const std::size_t rows = job_.rows.times.size();
  const std::size_t draws = chosen.size() / job_.descent.blocks;
  stretch_.rows.replicates = draws;
  stretch_.rows.selection = {};
  stretch_.threads = std::min(stretch_.threads, draws);
  stretch_.failures = nullptr;
  stretch_.initial.replicate_stride = stretch_.parameters.replicate_stride = 0;
  stretch_.seed = seed_for(job_.seed, rows, Streams::Dynamics);
  descend(chosen, rows);
  stretch_.from.changed_parameters.clear();
  into.checkpoints = run_stretch().checkpoints;
  into.stop_times.assign(stop_times_.begin(), stop_times_.begin() + std::ptrdiff_t(draws));
  into.founders = founders_;
}

}  // namespace epijump
