#include "fit/saved_population.hpp"

namespace epijump {
namespace {

constexpr std::size_t particles_per_task = 256;

}  // namespace

SavedPopulation::SavedPopulation(const Job& job, const Pass& pass, const Swarm& swarm,
                                 ThreadTeam& team)
    : Population(job, pass, swarm, team) {
  const Net& net = *job.net;
  if (swarm.coordinates().empty()) return;
  parameters_.resize(job.rows.replicates * net.patches * net.parameters);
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

Logs SavedPopulation::run_stretch(std::size_t row, std::span<const std::uint32_t> ancestors) {
  aim_at_row(stretch_, job_, row);
  if (row > 0) {
    stretch_.descent.ancestors = ancestors;
    stretch_.descent.founders = founders_;
    stretch_.from = {checkpoints_.items, checkpoints_.offsets, {}};
    if (row < job_.rows.times.size()) stretch_.from.changed_parameters = walking_parameters(row);
  }
  return run_ensemble(stretch_, [&](double) { team_.check_in(0); });
}

void SavedPopulation::advance(std::size_t row, std::span<const std::uint32_t> ancestors,
                              const Step& before, const Step& after) {
  share([&](std::size_t first, std::size_t count) {
    before(first, count);
    for (std::size_t particle = first; !parameters_.empty() && particle < first + count; ++particle)
      write_parameters(particle, &parameters_[particle * stretch_.parameters.replicate_stride]);
  });
  if (row > 0) trace_founders(ancestors, job_.rows.replicates);
  Logs logs = run_stretch(row, ancestors);
  checkpoints_ = std::move(logs.checkpoints);
  triggers = std::move(logs.triggers);
  share(after);
}

void SavedPopulation::save(std::span<const std::uint32_t> chosen, PassResult& into) {
  prepare_draws(chosen);
  into.checkpoints = run_stretch(job_.rows.times.size(), chosen).checkpoints;
  finish_draws(into);
}

}  // namespace epijump
