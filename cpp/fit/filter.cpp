#include "fit/filter.hpp"

#include "engines/binomial/binomial_lanes.hpp"
#include "fit/binomial_particles.hpp"
#include "fit/direct_particles.hpp"
#include "fit/history.hpp"
#include "fit/saved_population.hpp"

namespace epijump {
namespace {

constexpr std::size_t fewest_for_a_thread = 32;

/// Null unless the net and the method allow one.
std::unique_ptr<Population> dense_population(const Job& job, const Swarm& swarm, ThreadTeam& team) {
  const Net& net = *job.net;
  const std::string_view method = job.method->name;
  if (!net.interventions.empty() || job.parameters.replicate_stride != 0) return nullptr;
  if (job.rows.windows != nullptr) return nullptr;
  if (method == "binomial" && BinomialLanes::suits(net))
    return std::make_unique<BinomialParticles>(job, swarm, team);
  if (method == "direct" && DirectParticles::suits(net))
    return std::make_unique<DirectParticles>(job, swarm, team);
  return nullptr;
}

/// Notes the row's terms, and chooses the ancestors of the next. False if the pass cannot go on.
bool select(const Job& job, const Pass& pass, std::size_t row, Weights& weights,
            std::span<std::uint32_t> ancestors, PassResult& result) {
  const std::size_t particles = job.rows.replicates;
  Generator random = Generator::seeded(seed_for(job.seed, row, Streams::Resampling), 0);
  bool going = true;
  for (std::size_t block = 0; block < job.descent.blocks; ++block) {
    const auto [term, effective_size, total] = weights.normalise(block);
    result.terms[row * job.descent.blocks + block] = term;
    result.effective_sizes[row * job.descent.blocks + block] = effective_size;
    going = going && total > 0 && (effective_size > 0 || !pass.stop_if_impossible);
    if (total > 0)
      resample(weights.weights(block), total, random.uniform(),
               ancestors.subspan(block * particles, particles));
  }
  return going;
}

}  // namespace

PassResult run_filter(Job job, const Pass& pass, const std::function<void(double)>& poll) {
  const std::size_t particles = job.rows.replicates;
  const std::size_t rows = job.rows.times.size();
  const std::size_t blocks = pass.blocks();
  job.descent = {{}, pass.block_of, blocks, {}};
  PassResult result;
  result.terms.assign(rows * blocks, -math::infinity);
  result.effective_sizes.resize(rows * blocks);

  std::size_t row = 0;
  ThreadTeam team(std::clamp<std::size_t>(particles / fewest_for_a_thread, 1, job.threads),
                  [&] { poll(static_cast<double>(row) / static_cast<double>(rows)); });
  Swarm swarm(pass, particles, job.seed);
  std::unique_ptr<Population> population =
      pass.dense_allowed ? dense_population(job, swarm, team) : nullptr;
  result.dense = population != nullptr;
  if (!population) population = std::make_unique<SavedPopulation>(job, pass, swarm, team);
  Weights weights(job, pass, *population);
  History history(job, pass, result);
  std::vector<std::uint32_t> ancestors(blocks * particles);
  for (std::size_t place = 0; place < ancestors.size(); ++place)
    ancestors[place] = static_cast<std::uint32_t>(place % particles);

  for (; row < rows && result.complete; ++row) {
    swarm.begin_row(row, ancestors, weights.has_data(row));
    population->failures.clear();
    population->advance(
        row, ancestors, [&](std::size_t first, std::size_t count) { swarm.move(first, count); },
        [&](std::size_t first, std::size_t count) { weights.weigh(row, first, count); });
    weights.report_problems(row, result);
    result.complete = select(job, pass, row, weights, ancestors, result);
    if (result.complete) history.keep(row, *population, weights, ancestors);
  }
  result.positions = swarm.positions(ancestors);
  if (result.complete) history.finish(*population, ancestors);
  return result;
}

}  // namespace epijump
