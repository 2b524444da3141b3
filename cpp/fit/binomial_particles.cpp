#include "fit/binomial_particles.hpp"

#include "engines/binomial/routes.hpp"
#include "engines/stepping/step_grid.hpp"

namespace epijump {
namespace {

/// The steps are those of BinomialSteps::advance.
class BinomialPacer final : public Guide::Pacer {
 public:
  BinomialPacer(State& state, Guide& guide, const CutGrid& grid)
      : Pacer(state, guide), grid_(grid) {}

  Outcome advance(double until, Budget& budget) override {
    require_usable_step(state_, grid_.dt, until);
    if (open_ && state_.agenda.measure_ended) close(state_.time);
    while (state_.time < until) {
      if (!open_ && grid_.stands_for(until, grid_.passed)) break;
      if (budget <= 0) return Outcome::Busy;
      if (!open_) open();
      if (!grid_.reaches(until, grid_.passed + 1) && until < state_.agenda.next_pause) break;
      close(grid_.next_end(until));
      --budget;
    }
    state_.time = std::max(state_.time, until);
    return Outcome::Reached;
  }

 private:
  void resume() override { grid_.move_to(state_.time); }
  void open() {
    open_ = true;
    opened_at_ = state_.time;
    state_.agenda.measure_ended = false;
    guide_.cue(Cue::Kind::Step, state_.time);
  }
  void close(double end) {
    open_ = false;
    state_.time = end;
    guide_.finish_step(opened_at_, end, grid_.take(opened_at_, end));
  }

  CutGrid grid_;
  bool open_ = false;
  double opened_at_ = 0;
};

}  // namespace

BinomialParticles::BinomialParticles(const Job& job, const Pass& pass, const Swarm& swarm,
                                     ThreadTeam& team)
    : DensePopulation(job, pass, swarm, team, widest_chunk(job.net->patches)),
      scheme_(net_),
      rates_(net_, programs_, team.size()) {
  for (const std::uint32_t index : scheme_.noisy)
    noises_.push_back(programs_.array_for(net_.transitions[index].noise, rates_.update));
  for (const auto& [rates, running] : net_.moves) {
    auto& [shares, shares_upto] = routes_.emplace_back();
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      double sum = 0;
      for (std::size_t e = rates.row_start[patch]; e < rates.row_start[patch + 1]; ++e) {
        shares.push_back(rates.value[e] / running.total(rates.entries(patch)));
        shares_upto.push_back(sum += shares.back());
      }
    }
  }
  for (std::size_t member = 0; member < team.size(); ++member) {
    work_.push_back({Cells(scheme_, cells_, programs_.arrays()),
                     LargeVector<double>(net_.transitions.size() * cells_)});
    add_chunk(work_.back().cells.slots.data(), work_.back().tallies.data());
  }
}

std::unique_ptr<Guide::Pacer> BinomialParticles::make_pacer(State& state, Guide& guide) {
  return std::make_unique<BinomialPacer>(
      state, guide, CutGrid{job_.settings.options.at("dt"), job_.course.start});
}

/// A rate that is not a number is 0 where its inputs are missing. Any other that is not valid is
/// for the engine to judge.
void BinomialParticles::judge_rates(const Chunk& chunk, std::size_t index) const {
  const double* found = chunk.array(rates_.arrays[index]);
  for (std::size_t cell = 0; cell < cells_; ++cell) {
    if (math::is_rate(found[cell])) continue;
    const auto is_missing = [&](const Change& input) {
      return chunk.array(input.slot)[cell] <= input.amount - 1;
    };
    if (!std::isnan(found[cell]) ||
        std::ranges::none_of(net_.transitions[index].inputs, is_missing))
      chunk.usual[cell] = 0;
  }
}

/// As BinomialSteps::open_step does, for the sake of its rounding.
void BinomialParticles::add_up_routes(const Transition& move, const double* from,
                                      double* rates) const {
  const std::vector<std::size_t>& starts = net_.moves[move.link].rates.row_start;
  std::fill_n(rates, cells_, 0);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    for (std::size_t e = starts[patch]; e < starts[patch + 1]; ++e) {
      kernels_.add_times(routes_[move.link].shares[e], from + patch * lanes_,
                         rates + patch * lanes_, lanes_);
    }
  }
}

void BinomialParticles::open_step(Chunk& chunk, Cells& cells) {
  rates_.find(chunk);
  for (std::size_t index = 0; index < net_.transitions.size(); ++index) {
    const Transition& transition = net_.transitions[index];
    const double* found = chunk.array(rates_.arrays[index]);
    double* rates = &cells.rates[index * cells_];
    if (transition.kind == Kind::Move) {
      add_up_routes(transition, found, rates);
      found = rates;
    }
    if (!kernels_.copy_if_within(math::largest, found, rates, cells_)) judge_rates(chunk, index);
  }
  for (std::size_t place = 0; place < noises_.size(); ++place) {
    const double* found = chunk.array(noises_[place]);
    double* noises = &cells.noises[scheme_.noisy[place] * cells_];
    if (kernels_.copy_if_within(Scheme::largest_noise, found, noises, cells_)) continue;
    for (std::size_t cell = 0; cell < cells_; ++cell) {
      if (noises[cell] != found[cell]) chunk.usual[cell] = 0;
    }
  }
}

void BinomialParticles::bring_movers(const Chunk& chunk, const Cells& cells,
                                     std::uint32_t index) const {
  const Transition& move = net_.transitions[index];
  const PatchMatrix& matrix = net_.moves[move.link].rates;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const std::size_t first = matrix.row_start[patch];
    const std::span<const double> shares_upto =
        std::span(routes_[move.link].shares_upto)
            .subspan(first, matrix.row_start[patch + 1] - first);
    for (std::size_t lane = 0; lane < chunk.count; ++lane) {
      const std::size_t cell = patch * lanes_ + lane;
      const auto arrive = [&](std::size_t route, double count) {
        for (const auto [slot, amount] : move.changes)
          chunk.array(slot)[matrix.column[first + route] * lanes_ + lane] -= count * amount;
      };
      share_among_routes(shares_upto, cells.firings[index * cells_ + cell],
                         cells.keys[cell] + keyed::offset(index, keyed::Purpose::Routes), arrive);
    }
  }
}

void BinomialParticles::close_step(Chunk& chunk, Cells& cells, double length) const {
  if (cells.lengths.front() != length) std::ranges::fill(cells.lengths, length);
  kernels_.next_keys(chunk.random.data(), lanes_, cells.keys.data(), net_.patches);
  binomial_.step_cells(cells);
  kernels_.add_times(1, cells.firings.data(), chunk.tallies, net_.transitions.size() * cells_);
  for (std::uint32_t index = 0; !routes_.empty() && index < net_.transitions.size(); ++index) {
    if (net_.transitions[index].kind == Kind::Move) bring_movers(chunk, cells, index);
  }
}

void BinomialParticles::step(Chunk& chunk, const Cue& cue, std::size_t /*row*/) {
  Cells& cells = work_[chunk.member].cells;
  cue.kind == Cue::Kind::Step ? open_step(chunk, cells) : close_step(chunk, cells, cue.length);
}

}  // namespace epijump
