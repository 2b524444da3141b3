#include "fit/runge_kutta_particles.hpp"

#include "engines/stepping/runge_kutta.hpp"

namespace epijump {
namespace {

/// The steps are those of RungeKutta::advance. Each stage has a cue.
class RungeKuttaPacer final : public Guide::Pacer {
 public:
  RungeKuttaPacer(State& state, Guide& guide, const CutGrid& grid)
      : Pacer(state, guide), grid_(grid) {}

  Outcome advance(double until, Budget& budget) override {
    require_usable_step(state_, grid_.dt, until);
    for (; state_.time < until && !grid_.stands_for(until, grid_.passed); --budget) {
      if (budget <= 0) return Outcome::Busy;
      const double begin = state_.time;
      const double end = grid_.next_end(until);
      const double length = grid_.take(begin, end);
      for (const RungeKutta::Stage& stage : RungeKutta::stages)
        guide_.cue(Cue::Kind::Step, stage.time(begin, end, length), length);
      state_.time = end;
      guide_.finish_step(begin, end, length);
    }
    state_.time = std::max(state_.time, until);
    return Outcome::Reached;
  }

 private:
  void resume() override { grid_.move_to(state_.time); }

  CutGrid grid_;
};

}  // namespace

RungeKuttaParticles::RungeKuttaParticles(const Job& job, const Pass& pass, const Swarm& swarm,
                                         ThreadTeam& team)
    : DensePopulation(job, pass, swarm, team, widest_chunk(job.net->patches)),
      rates_(net_, programs_, team.size()),
      width_(net_.moves.empty() ? cells_ : lanes_) {
  State state(net_);
  const Reactions reactions(state, true);
  const std::size_t patches = cells_ / width_;
  for (std::size_t index = 0; index < reactions.first_of(patches); ++index)
    reactions_.push_back(reactions[index]);
  flows_ =
      std::make_unique<Flows>(net_, reactions, reactions_.size(),
                              [&](std::size_t patch, Slot slot) { return slot * patches + patch; });
  const Arrays by_count(net_.counts() * cells_);
  const Arrays by_reaction(reactions_.size() * width_);
  for (std::size_t member = 0; member < team.size(); ++member) {
    work_.push_back({Arrays(programs_.arrays() * cells_, 1),
                     Arrays(net_.transitions.size() * cells_), by_count, by_count, by_count,
                     by_reaction, by_reaction, by_reaction});
    add_chunk(work_.back().slots.data(), work_.back().tallies.data());
  }
}

std::unique_ptr<Guide::Pacer> RungeKuttaParticles::make_pacer(State& state, Guide& guide) {
  return std::make_unique<RungeKuttaPacer>(
      state, guide, CutGrid{job_.settings.options.at("dt"), job_.course.start});
}

/// Marks the particles in whose cells a value is below the least, or is not finite.
void RungeKuttaParticles::mark_unless_from(double least, Chunk& chunk, const double* cells,
                                           std::size_t size) const {
  for (std::size_t first = 0; first < size; first += lanes_) {
    for (std::size_t lane = 0; lane < lanes_; ++lane) {
      const double value = cells[first + lane];
      if (!(value >= least && value <= math::largest)) chunk.usual[lane] = 0;
    }
  }
}

void RungeKuttaParticles::find_rates(Chunk& chunk, Work& work) {
  rates_.find(chunk);
  double* rates = work.rates.data();
  for (const auto [transition, patch, destination, share] : reactions_) {
    const double* found = chunk.array(rates_.arrays[transition]) + patch * lanes_;
    if (!kernels_.copy_if_within(math::largest, found, rates, width_))
      mark_unless_from(0, chunk, found, width_);
    if (share != 1) kernels_.multiply(share, rates, rates, width_);
    rates += width_;
  }
}

/// Sets the extents, and the counts that these flows would lead to from the step's start.
void RungeKuttaParticles::add_flows(const std::vector<Flows::Flow>& flows, Work& work,
                                    const Arrays& rates, double length) const {
  kernels_.multiply(length, rates.data(), work.extents.data(), rates.size());
  std::ranges::copy(work.start, work.counts.begin());
  for (const auto [reaction, count, amount] : flows)
    kernels_.add_times(amount, &work.extents[reaction * width_], &work.counts[count * width_],
                       width_);
}

void RungeKuttaParticles::cut_drains(Work& work) const {
  for (std::size_t cell = 0; cell < width_; ++cell) {
    const Flows::Column counts{&work.counts[cell], width_};
    const auto is_overdrawn = [&](const Flows::Flow& drain) { return counts[drain.count] < 0; };
    if (std::ranges::any_of(flows_->drains, is_overdrawn))
      flows_->cut_drains(counts, {&work.extents[cell], width_}, {&work.scratch[cell], width_});
  }
}

/// As RungeKutta::move, and then gives the chunk those counts, with 0 for any that is not valid.
/// False if there was one.
bool RungeKuttaParticles::move(Chunk& chunk, Work& work, const Arrays& rates, double length) const {
  add_flows(flows_->all, work, rates, length);
  if (!flows_->drains.empty()) cut_drains(work);
  for (const Chain& chain : net_.chains) {
    double* sum = &work.counts[chain.count * cells_];
    std::fill_n(sum, cells_, 0);
    for (Slot stage = 0; stage < chain.stages; ++stage)
      kernels_.add_times(1, &work.counts[(chain.first_stage + stage) * cells_], sum, cells_);
  }
  return kernels_.copy_if_within(math::largest, work.counts.data(), chunk.slots,
                                 work.counts.size());
}

void RungeKuttaParticles::take_stage(Chunk& chunk, Work& work, double length) {
  const auto [share, weight] = RungeKutta::stages[work.stage];
  Arrays& counts = work.counts;
  if (work.stage++ > 0) {
    if (!move(chunk, work, work.rates, share * length))
      mark_unless_from(-math::largest, chunk, counts.data(), counts.size());
    find_rates(chunk, work);
    kernels_.add_times(weight, work.rates.data(), work.weighted_rates.data(), work.rates.size());
    return;
  }
  std::copy_n(chunk.slots, counts.size(), work.start.begin());
  find_rates(chunk, work);
  std::ranges::copy(work.rates, work.weighted_rates.begin());
  // The engine judges whatever comes near its limit of stability.
  add_flows(flows_->exits, work, work.rates, 1.001 * length / RungeKutta::most_turnover);
  if (!kernels_.copy_if_within(math::largest, counts.data(), work.scratch.data(), counts.size()))
    mark_unless_from(0, chunk, counts.data(), counts.size());
}

void RungeKuttaParticles::step(Chunk& chunk, const Cue& cue, std::size_t /*row*/) {
  Work& work = work_[chunk.member];
  if (cue.kind == Cue::Kind::Step) return take_stage(chunk, work, cue.length);
  work.stage = 0;
  if (!move(chunk, work, work.weighted_rates, cue.length / RungeKutta::total_weight))
    mark_unless_from(0, chunk, work.counts.data(), work.counts.size());
  const double* extents = work.extents.data();
  for (const Reactions::Reaction& reaction : reactions_) {
    kernels_.add_times(1, extents, chunk.tally(reaction.transition) + reaction.patch * lanes_,
                       width_);
    extents += width_;
  }
}

}  // namespace epijump
