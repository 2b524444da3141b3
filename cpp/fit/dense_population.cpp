#include "fit/dense_population.hpp"

#include <numeric>
#include <set>
#include <utility>

#include "fit/carried_windows.hpp"

namespace epijump {
namespace {

constexpr std::size_t cells_between_check_ins = 1 << 16;

std::size_t parts(std::size_t whole, std::size_t size) { return (whole + size - 1) / size; }

Layout layout_of(const Job& job, const OwnState& own, ParticlePrograms& programs) {
  Layout layout{own, own.kept.size()};
  layout.aside = layout.columns++;
  layout.composed = layout.columns;
  if (own.measures) layout.columns += job.net->measured.size();
  if (job.rows.windows != nullptr)
    layout.carried.push_back(std::make_unique<CarriedWindows>(job, programs, layout.columns));
  return layout;
}

}  // namespace

DensePopulation::DensePopulation(const Job& job, const Pass& pass, const Swarm& swarm,
                                 ThreadTeam& team, std::size_t widest)
    : Population(job, pass, swarm, team),
      net_(*job.net),
      own_(job, swarm),
      programs_(net_, own_),
      lanes_(padded(parts(job.rows.replicates,
                          parts(job.rows.replicates, widest * team.size()) * team.size()))),
      cells_(net_.patches * lanes_),
      particles_(job.rows.replicates),
      layout_(layout_of(job, own_, programs_)),
      changes_(job, layout_, programs_, team.size()),
      earlier_(parts(particles_, lanes_) * layout_.columns * cells_),
      latest_(earlier_.size()),
      asides_(team.size()),
      sources_(job.descent.blocks * std::max(particles_, pass.draws)),
      triggers_of_(pass.keep_paths && !net_.interventions.empty() ? particles_ : 0) {
  places_.reserve(particles_);
  for (std::size_t first = 0; places_.size() < particles_; first += layout_.columns * cells_) {
    for (std::size_t lane = 0; lane < lanes_; ++lane) places_.push_back(first + lane);
  }
  add_checks();
  for (const Assignment& firing : net_.observed_firings)
    firing_arrays_.push_back(programs_.array_of(firing.target));
  for (const std::uint32_t index : job.rows.selection.definitions)
    definition_arrays_.push_back(programs_.array_for(net_.definitions[index], report_));
}

/// A condition that turns false only needs to be noted.
void DensePopulation::add_checks() {
  std::set<Slot> watched;
  for (const std::uint32_t index : net_.whens) {
    const Intervention& when = net_.interventions[index];
    if (!watched.insert(when.previous).second) continue;
    programs_.require(programs_.add(Op::LessEqual, when.condition, when.previous), checks_);
    programs_.assign(when.previous, when.condition, checks_);
  }
  for (const Total& total : net_.totals) {
    if (total.watched)
      programs_.require(programs_.add(Op::Equal, total.summand, total.summand), checks_);
  }
  for (const Switch& comparison : net_.switches) {
    if (own_.slots[comparison.held] && (net_.watched || net_.continuous))
      programs_.require(programs_.add(Op::Equal, comparison.lower, comparison.upper), probes_);
  }
}

Chunk& DensePopulation::add_chunk(double* slots, double* tallies) {
  members_.push_back({Chunk(net_, lanes_, members_.size()), LargeVector<std::uint64_t>(cells_)});
  Chunk& chunk = members_.back().chunk;
  chunk.slots = slots;
  chunk.tallies = tallies;
  chunk.usual = chunk.array(programs_.usual);
  return chunk;
}

/// `by_block` has the number of each block's particle, `stride` apart.
void DensePopulation::locate(LargeVector<double>& columns, std::span<const std::uint32_t> by_block,
                             std::size_t stride, Particle& particle) const {
  particle.cells = cells_;
  particle.patches.resize(net_.patches);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const std::size_t source = by_block[job_.descent.block_of[patch] * stride];
    particle.patches[patch] = &columns[places_[source] + patch * lanes_];
  }
}

void DensePopulation::start(Chunk& chunk) {
  std::fill_n(chunk.slots, own_.kept.size() * cells_, 0);
  for (Slot count = 0; count < net_.counts(); ++count) {
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      double* to = chunk.array(count) + patch * lanes_;
      for (std::size_t lane = 0; lane < chunk.count; ++lane)
        to[lane] = job_.initial.row(chunk.first + lane, patch)[count];
      std::fill(to + chunk.count, to + lanes_, *to);
    }
  }
}

void DensePopulation::gather(Chunk& chunk, std::span<const std::uint32_t> ancestors) {
  std::uint64_t* const sources = members_[chunk.member].sources.data();
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const std::uint32_t* own = &ancestors[job_.descent.block_of[patch] * particles_ + chunk.first];
    std::uint64_t* to = sources + patch * lanes_;
    const std::size_t offset = patch * lanes_;
    for (std::size_t lane = 0, end = chunk.count; lane < end; ++lane)
      to[lane] = places_[own[lane]] + offset;
    std::fill(to + chunk.count, to + lanes_, *to);
  }
  for (std::size_t column = 0; column < layout_.columns; ++column) {
    const bool kept = column < own_.kept.size();
    const bool replaced =
        kept && std::ranges::count(walking_, own_.kept[column] - net_.first_parameter()) > 0;
    if (replaced || (column == layout_.aside && !asides_.ever())) continue;
    kernels_.gather(&earlier_[column * cells_], sources,
                    kept ? chunk.array(column) : chunk.column(column), cells_);
  }
}

/// As Replicate::change_parameters does, with the values of a SavedPopulation.
void DensePopulation::place_parameters(Chunk& chunk, std::span<const std::uint32_t> parameters) {
  const std::vector<Coordinate>& coordinates = swarm_.coordinates();
  for (const std::uint32_t parameter : parameters) {
    const Slot slot = net_.first_parameter() + parameter;
    double* cells = chunk.array(programs_.array_of(slot));
    std::size_t covered = 0;
    for (const Coordinate& coordinate : coordinates)
      covered += coordinate.parameter == parameter ? coordinate.patches.size() : 0;
    for (std::size_t patch = 0; covered < net_.patches && patch < net_.patches; ++patch) {
      for (std::size_t lane = 0; lane < chunk.count; ++lane)
        cells[patch * lanes_ + lane] = job_.parameters.row(chunk.first + lane, patch)[parameter];
    }
    for (std::size_t index = 0; index < coordinates.size(); ++index) {
      if (coordinates[index].parameter != parameter) continue;
      for (const std::uint32_t patch : coordinates[index].patches)
        std::copy_n(swarm_.values(index) + chunk.first, chunk.count, cells + patch * lanes_);
    }
    for (double* to = cells; chunk.count < lanes_ && to < cells + cells_; to += lanes_)
      std::fill(to + chunk.count, to + lanes_, *to);
    for (const SeriesSlots& series : net_.series) {
      if (series.value == slot)
        std::fill_n(chunk.array(programs_.array_of(series.overridden)), cells_, 0);
    }
  }
}

/// Marks the particles that may have overflowed since the last row. A patch's total at any time was
/// at most the final counts plus |growth| times each transition's firings, summed over all patches.
/// Each of those terms must be below an equal share of half the limit.
void DensePopulation::mark_overflows(Chunk& chunk) const {
  const double share = count_limit / static_cast<double>(2 * net_.patches *
                                                         (net_.transitions.size() + net_.counts()));
  for (Slot count = 0; count < net_.counts(); ++count)
    kernels_.mark_unless_below(share, chunk.array(count), chunk.usual, cells_);
  for (std::size_t index = 0; index < net_.transitions.size(); ++index) {
    kernels_.mark_unless_below(share / (1 + std::abs(net_.transitions[index].growth)),
                               chunk.tally(index), chunk.usual, cells_);
  }
}

/// As Recorder::record does. A copy comes after the transition that it is reported as.
void DensePopulation::fold_tallies(Chunk& chunk) const {
  mark_overflows(chunk);
  for (std::size_t index = 0; index < net_.transitions.size(); ++index) {
    const std::int32_t reported = net_.transitions[index].reported;
    if (std::cmp_equal(reported, index)) continue;
    if (reported >= 0)
      kernels_.add_times(1, chunk.tally(index), chunk.tally(std::size_t(reported)), cells_);
    std::fill_n(chunk.tally(index), cells_, 0);
  }
}

void DensePopulation::write_row(Chunk& chunk) {
  const Selection& selection = job_.rows.selection;
  chunk.run(report_);
  std::copy_n(chunk.slots, own_.kept.size() * cells_, chunk.columns);
  const std::size_t patches = net_.patches;
  std::uint64_t* place = &values[chunk.first * patches];
  const auto put = [&, count = chunk.count, lanes = lanes_](const double* cells, auto word) {
    if (patches == 1) std::transform(cells, cells + count, place, word);
    for (std::size_t lane = 0; patches > 1 && lane < count; ++lane) {
      for (std::size_t patch = 0; patch < patches; ++patch)
        place[lane * patches + patch] = word(cells[patch * lanes + lane]);
    }
    place += particles_ * patches;
  };
  const auto real = [](double value) { return std::bit_cast<std::uint64_t>(value); };
  const auto whole = [](double count) { return Recorder::whole(std::min(count_limit, count)); };
  const auto put_count = [&](const double* cells) {
    net_.continuous ? put(cells, real) : put(cells, whole);
  };
  for (const std::uint32_t count : selection.compartments) put_count(chunk.array(count));
  for (const std::uint32_t index : selection.transitions) put_count(chunk.tally(index));
  for (const Slot array : definition_arrays_) put(chunk.array(array), real);
}

void DensePopulation::follow(Chunk& chunk, const Cue& cue, std::size_t row) {
  using enum Cue::Kind;
  chunk.show(programs_.spread, guide_->values.data() + cue.values);
  if (cue.kind == Mark || cue.kind == Row) fold_tallies(chunk);
  for (std::size_t index = 0; cue.kind == Row && index < firing_arrays_.size(); ++index) {
    double* shown = chunk.array(firing_arrays_[index]);
    std::copy_n(chunk.tally(net_.observed_firings[index].value), cells_, shown);
    for (double& sum : std::span(shown, net_.continuous ? cells_ : 0)) sum = std::max(sum, 0.0);
  }
  for (const auto& carried : layout_.carried) carried->follow(cue, chunk, row);
  switch (cue.kind) {
    case Change:
      changes_.set_parameters(chunk, cue.time, asides_.ever());
      chunk.run(programs_.own);
      return chunk.run(checks_);
    case Turn:
      changes_.set_parameters(chunk, cue.time, asides_.ever());
      mark_overflows(chunk);
      return changes_.take_turn(chunk, cue, &guide_->values[cue.slots]);
    case Probe: return chunk.run(probes_);
    case Cue::Kind::Step:
    case Finish: return step(chunk, cue, row);
    case Check: return chunk.run(checks_);
    case Mark: return;
    case Row: return write_row(chunk);
  }
}

void DensePopulation::run_in_lanes(Chunk& chunk, std::size_t row,
                                   std::span<const std::uint32_t> ancestors) {
  row == 0 ? start(chunk) : gather(chunk, ancestors);
  std::fill_n(chunk.usual, cells_, guide_->leads ? 1 : 0);
  if (!guide_->leads) return;
  place_parameters(chunk, walking_);
  if (asides_.ever()) changes_.mark_irregular(chunk, job_.rows.times[row]);
  std::fill_n(chunk.tallies, net_.transitions.size() * cells_, 0);
  kernels_.seed(seed_for(job_.seed, row, Streams::Dynamics),
                chunk.first + (row == 0 ? job_.first_replicate : 0), chunk.random.data(), lanes_);
  chunk.shown = nullptr;
  std::size_t work = 0;
  for (const Cue& cue : guide_->cues) {
    follow(chunk, cue, row);
    if ((work += cells_) < cells_between_check_ins) continue;
    team_.check_in(chunk.member);
    work = 0;
  }
  for (std::size_t patch = 1; patch < net_.patches; ++patch) {
    for (std::size_t lane = 0; lane < lanes_; ++lane)
      chunk.usual[lane] *= chunk.usual[patch * lanes_ + lane];
  }
}

void DensePopulation::run_alone(Chunk& chunk, std::size_t lane, std::size_t row,
                                std::span<const std::uint32_t> ancestors) {
  std::unique_ptr<ScalarParticle>& own = members_[chunk.member].scalar;
  if (!own) own = std::make_unique<ScalarParticle>(job_, stretch_, layout_, *guide_, sources_);
  ScalarParticle& scalar = *own;
  const auto particle = static_cast<std::uint32_t>(chunk.first + lane);
  scalar.aim(row, walking_, founders_);
  locate(earlier_, ancestors.subspan(particle), particles_, scalar.ancestor);
  locate(latest_, {&particle, 1}, 0, scalar.result);
  if (!walking_.empty() || row == 0) write_parameters(particle, scalar.parameters.data());
  const bool alive = scalar.run(particle, [&] { team_.check_in(chunk.member); });
  if (!triggers_of_.empty()) triggers_of_[particle] = scalar.logs.triggers.items();
  if (!alive) return;
  std::optional<Aside> aside = scalar.store();
  const double address = aside ? asides_.keep(std::move(*aside), chunk.member) : 0;
  for (std::size_t patch = 0; patch < net_.patches; ++patch)
    scalar.result.at(layout_.aside, patch) = address;
}

void DensePopulation::gather_triggers() {
  triggers = {{}, {0}};
  for (const std::vector<Trigger>& list : triggers_of_) {
    triggers.items.insert(triggers.items.end(), list.begin(), list.end());
    triggers.offsets.push_back(triggers.items.size());
  }
}

void DensePopulation::advance(std::size_t row, std::span<const std::uint32_t> ancestors,
                              const Step& before, const Step& after) {
  if (row == 0) {
    guide_.emplace(job_, own_, programs_,
                   [this](State& state, Guide& guide) { return make_pacer(state, guide); });
    for (const Slot slot : own_.kept) {
      const Slot parameter = slot - net_.first_parameter();
      if (parameter < net_.parameters) walking_.push_back(parameter);
    }
  } else {
    walking_ = walking_parameters(row);
    trace_founders(ancestors, particles_);
  }
  guide_->go_to(row, [&] { team_.check_in(0); });
  std::ranges::fill(triggers_of_, guide_->triggers);
  earlier_.swap(latest_);
  std::atomic<std::size_t> alone = 0;
  team_.share(parts(particles_, lanes_), [&](std::size_t task, std::size_t member) {
    Chunk& chunk = members_[member].chunk;
    chunk.first = task * lanes_;
    chunk.count = std::min(lanes_, particles_ - chunk.first);
    chunk.columns = &latest_[places_[chunk.first]];
    before(chunk.first, chunk.count);
    run_in_lanes(chunk, row, ancestors);
    for (std::size_t lane = 0; lane < chunk.count; ++lane) {
      if (chunk.usual[lane] != 0) continue;
      run_alone(chunk, lane, row, ancestors);
      alone.fetch_add(1, std::memory_order_relaxed);
    }
    after(chunk.first, chunk.count);
  });
  rows_in_lanes += particles_ - alone;
  if (!triggers_of_.empty()) gather_triggers();
  asides_.drop_unused(particles_, [&](auto note) {
    for (std::size_t first = 0; first < latest_.size(); first += layout_.columns * cells_)
      std::ranges::for_each(std::span(latest_).subspan(first + layout_.aside * cells_, cells_),
                            note);
  });
}

void DensePopulation::save(std::span<const std::uint32_t> chosen, PassResult& into) {
  const std::size_t draws = chosen.size() / job_.descent.blocks;
  prepare_draws(chosen);
  guide_->settle();
  ScalarParticle scalar(job_, stretch_, layout_, *guide_, sources_);
  scalar.aim(job_.rows.times.size(), {}, founders_);
  Ragged<std::uint64_t>& saved = into.checkpoints;
  saved.offsets = {0};
  for (std::size_t draw = 0; draw < draws; ++draw) {
    locate(latest_, chosen.subspan(draw), draws, scalar.ancestor);
    scalar.run(draw, [] {});
    const std::vector<std::uint64_t>& words = scalar.logs.checkpoints.items();
    saved.items.insert(saved.items.end(), words.begin(), words.end());
    saved.offsets.push_back(saved.items.size());
    team_.check_in(0);
  }
  finish_draws(into);
}

}  // namespace epijump
