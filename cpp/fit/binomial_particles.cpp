#include "fit/binomial_particles.hpp"

#include "engines/stepping/step_grid.hpp"

namespace epijump {
namespace {

constexpr std::size_t steps_between_check_ins = 256;

}  // namespace

BinomialParticles::BinomialParticles(const Job& job, const Swarm& swarm, ThreadTeam& team)
    : DensePopulation(job, swarm, team, Cells::most),
      scheme_(net_),
      grid_{job.settings.options.at("dt"), job.course.start} {
  std::vector<ParticleCells::Law> laws;
  for (const Transition& transition : net_.transitions) {
    const Slot rate = transition.timed ? programs_.array_for(transition.exact, rates_)
                                       : programs_.array_for(transition.lower, rates_);
    laws.push_back({rate, transition.noisy ? programs_.array_for(transition.noise, rates_) : rate});
  }
  for (std::size_t member = 0; member < team.size(); ++member) {
    ParticleCells& cells = cells_.emplace_back(scheme_, width_, programs_.arrays());
    cells.laws = laws;
    add_chunk(cells.slots.data(), cells.tallies.data(), cells.usual.data());
  }
}

/// The steps are those of BinomialSteps::advance.
void BinomialParticles::step(Chunk& chunk, std::size_t row) {
  ParticleCells& cells = cells_[chunk.member];
  double time = chunk.state.time = job_.rows.times[row - 1];
  const double until = job_.rows.times[row];
  if (!is_usable_step(chunk.state, grid_.dt, until)) {
    std::ranges::fill(cells.usual, 0);
    return;
  }
  CutGrid grid = grid_;
  grid.move_to(time);
  kernels_.seed_cells(cells, seed_for(job_.seed, row, Streams::Dynamics), chunk.first);
  std::ranges::fill(cells.firings, 0);
  for (std::size_t steps = 1; time < until && !grid.stands_for(until, grid.passed); ++steps) {
    const double slack = grid.stands_for(time, grid.passed) ? grid.slack(grid.passed) : 0;
    const double end = grid.next_end(until);
    const double length = grid.take(time, end);
    if (cells.lengths.front() != length) std::ranges::fill(cells.lengths, length);
    update(chunk, rates_, time, slack);
    kernels_.prepare_step(cells);
    binomial_.step_cells(cells);
    time = end;
    if (steps % steps_between_check_ins == 0) team_.check_in(chunk.member);
  }
  for (std::size_t place = 0; place < cells.tallies.size(); ++place)
    cells.tallies[place] += cells.firings[place];
}

}  // namespace epijump
