#include "fit/dense_population.hpp"

#include <utility>

namespace epijump {
namespace {

std::vector<Slot> own_parameters(const Net& net, const Swarm& swarm) {
  std::vector<Slot> slots;
  for (const Coordinate& coordinate : swarm.coordinates())
    slots.push_back(net.first_parameter() + coordinate.parameter);
  return slots;
}

std::size_t parts(std::size_t whole, std::size_t size) { return (whole + size - 1) / size; }

}  // namespace

DensePopulation::DensePopulation(const Job& job, const Swarm& swarm, ThreadTeam& team,
                                 std::size_t widest)
    : Population(job, swarm, team),
      net_(*job.net),
      programs_(net_, own_parameters(net_, swarm)),
      width_(padded(parts(job.rows.replicates,
                          parts(job.rows.replicates, widest * team.size()) * team.size()))),
      particles_(job.rows.replicates),
      earlier_(net_.counts() * particles_),
      counts_(earlier_) {
  for (const Slot slot : own_parameters(net_, swarm))
    own_arrays_.push_back(programs_.array_of(slot));
  for (const Assignment& firing : net_.observed_firings)
    firing_arrays_.push_back(programs_.array_of(firing.target));
  for (const std::uint32_t index : job.rows.selection.definitions)
    definition_arrays_.push_back(programs_.array_for(net_.definitions[index], report_));
  for (std::size_t particle = 0; particle < particles_; ++particle) {
    for (Slot count = 0; count < net_.counts(); ++count)
      counts_[count * particles_ + particle] = job.initial.row(particle, 0)[count];
  }
}

DensePopulation::Chunk& DensePopulation::add_chunk(double* slots, double* tallies, double* usual) {
  Chunk& chunk = chunks_.emplace_back(job_, chunks_.size());
  chunk.slots = slots;
  chunk.tallies = tallies;
  chunk.usual = usual;
  std::copy_n(job_.parameters.row(0, 0), net_.parameters,
              chunk.state.patch(0) + net_.first_parameter());
  update(chunk, programs_.fixed, job_.course.start);
  return chunk;
}

void DensePopulation::update(Chunk& chunk, const ParticlePrograms::Update& steps, double time,
                             double slack) const {
  double* common = chunk.state.patch(0);
  chunk.state.time = time;
  while (!net_.series.empty()) {
    const Due knot = chunk.schedule.set_parameters(0);
    if (!knot.stands_for(time, slack)) break;
    chunk.state.time = knot.time;
  }
  common[net_.time()] = chunk.state.time;
  execute(steps.common, common);
  for (const auto [array, slot] : steps.spread) {
    double* cells = chunk.slots + array * width_;
    if (std::bit_cast<std::uint64_t>(*cells) != std::bit_cast<std::uint64_t>(common[slot]))
      std::fill_n(cells, width_, common[slot]);
  }
  kernels_.execute(steps.cells, chunk.slots, width_);
}

void DensePopulation::gather(Chunk& chunk, std::span<const std::uint32_t> ancestors) {
  const std::size_t count = chunk.count;
  // Idle cells repeat the first, so that they take no slower path than it does.
  for (Slot slot = 0; slot < net_.counts(); ++slot) {
    const double* from = &earlier_[slot * particles_];
    double* to = chunk.slots + slot * width_;
    for (std::size_t cell = 0; cell < count; ++cell) to[cell] = from[ancestors[chunk.first + cell]];
    std::fill(to + count, to + width_, *to);
  }
  for (std::size_t index = 0; index < own_arrays_.size(); ++index) {
    double* to = chunk.slots + own_arrays_[index] * width_;
    std::copy_n(swarm_.values(index) + chunk.first, count, to);
    std::fill(to + count, to + width_, *to);
  }
  std::fill(std::fill_n(chunk.usual, count, 1.0), chunk.usual + width_, 0.0);
  std::fill_n(chunk.tallies, net_.transitions.size() * width_, 0.0);
  kernels_.execute(programs_.own, chunk.slots, width_);
}

/// Marks the particles that may have overflowed since the last row. The total at any time was at
/// most the final counts plus |growth| times each transition's firings. Each of those terms must be
/// below an equal share of half the limit, so that their sum is below it too.
void DensePopulation::mark_overflows(Chunk& chunk) const {
  const auto check = [&](const double* cells, double weight) {
    const double limit =
        count_limit / weight / static_cast<double>(2 * (net_.transitions.size() + net_.counts()));
    double* usual = chunk.usual;
    for (std::size_t cell = 0, end = chunk.count; cell < end; ++cell) {
      const double before = usual[cell];
      usual[cell] = cells[cell] < limit ? before : 0;
    }
  };
  for (Slot count = 0; count < net_.counts(); ++count) check(chunk.slots + count * width_, 1);
  for (std::size_t index = 0; index < net_.transitions.size(); ++index)
    check(chunk.tallies + index * width_, 1 + std::abs(net_.transitions[index].growth));
}

/// As Recorder::record does. A copy comes after the transition that it is reported as.
void DensePopulation::fold_tallies(Chunk& chunk) const {
  for (std::size_t index = 0; index < net_.transitions.size(); ++index) {
    const std::int32_t reported = net_.transitions[index].reported;
    if (reported < 0 || std::cmp_equal(reported, index)) continue;
    double* to = chunk.tallies + static_cast<std::size_t>(reported) * width_;
    for (std::size_t cell = 0; cell < chunk.count; ++cell)
      to[cell] += chunk.tallies[index * width_ + cell];
  }
}

void DensePopulation::write_row(Chunk& chunk, std::size_t row) {
  const Selection& selection = job_.rows.selection;
  fold_tallies(chunk);
  for (std::size_t index = 0; index < firing_arrays_.size(); ++index) {
    std::copy_n(chunk.tallies + net_.observed_firings[index].value * width_, width_,
                chunk.slots + firing_arrays_[index] * width_);
  }
  update(chunk, report_, job_.rows.times[row]);
  for (Slot count = 0; count < net_.counts(); ++count)
    std::copy_n(chunk.slots + count * width_, chunk.count,
                &counts_[count * particles_ + chunk.first]);
  std::uint64_t* place = &values[chunk.first];
  const auto put = [&](const double* cells, auto word) {
    std::transform(cells, cells + chunk.count, place, word);
    place += particles_;
  };
  const auto whole = [](double count) { return Recorder::whole(std::min(count, count_limit)); };
  for (const std::uint32_t count : selection.compartments) put(chunk.slots + count * width_, whole);
  for (const std::uint32_t index : selection.transitions)
    put(chunk.tallies + index * width_, whole);
  for (const Slot array : definition_arrays_)
    put(chunk.slots + array * width_,
        [](double value) { return std::bit_cast<std::uint64_t>(value); });
}

/// The counts of `source`, with the parameters of `particle`.
ScalarParticle& DensePopulation::as_scalar(Chunk& chunk, const std::vector<double>& counts,
                                           std::size_t source, std::size_t particle) {
  if (!chunk.scalar) chunk.scalar = std::make_unique<ScalarParticle>(job_);
  ScalarParticle& scalar = *chunk.scalar;
  for (Slot count = 0; count < net_.counts(); ++count)
    scalar.counts[count] = counts[count * particles_ + source];
  for (std::size_t index = 0; index < own_arrays_.size(); ++index)
    scalar.parameters[swarm_.coordinates()[index].parameter] = swarm_.values(index)[particle];
  return scalar;
}

void DensePopulation::run_again(Chunk& chunk, std::size_t row, std::size_t ancestor,
                                std::size_t particle) {
  ScalarParticle& scalar = as_scalar(chunk, earlier_, ancestor, particle);
  const Generator random = Generator::seeded(seed_for(job_.seed, row, Streams::Dynamics), particle);
  if (!scalar.run(job_.rows.times[row - 1], job_.rows.times[row], random, particle,
                  [&] { team_.check_in(chunk.member); })) {
    failures.note(particle, scalar.failures.message());
  }
  for (Slot count = 0; count < net_.counts(); ++count)
    counts_[count * particles_ + particle] = scalar.counts[count];
  for (std::size_t index = 0; index < scalar.values.size(); ++index)
    values[index * particles_ + particle] = scalar.values[index];
}

void DensePopulation::advance(std::size_t row, std::span<const std::uint32_t> ancestors,
                              const Step& before, const Step& after) {
  earlier_.swap(counts_);
  team_.share(parts(particles_, width_), [&](std::size_t task, std::size_t member) {
    Chunk& chunk = chunks_[member];
    chunk.first = task * width_;
    chunk.count = std::min(width_, particles_ - chunk.first);
    before(chunk.first, chunk.count);
    gather(chunk, ancestors);
    if (row > 0) {
      step(chunk, row);
      mark_overflows(chunk);
    }
    write_row(chunk, row);
    for (std::size_t cell = 0; cell < chunk.count; ++cell) {
      if (chunk.usual[cell] == 0)
        run_again(chunk, row, ancestors[chunk.first + cell], chunk.first + cell);
    }
    after(chunk.first, chunk.count);
  });
}

void DensePopulation::save(std::span<const std::uint32_t> chosen, PassResult& into) {
  const std::uint64_t seed = seed_for(job_.seed, job_.rows.times.size(), Streams::Dynamics);
  Ragged<std::uint64_t>& saved = into.checkpoints;
  saved.offsets = {0};
  for (std::size_t draw = 0; draw < chosen.size(); ++draw) {
    ScalarParticle& scalar = as_scalar(chunks_[0], counts_, chosen[draw], chosen[draw]);
    if (!scalar.run(job_.course.end, job_.course.end, Generator::seeded(seed, draw), draw, [] {}))
      throw SimulationError(scalar.failures.message());
    const std::vector<std::uint64_t>& words = scalar.logs.checkpoints.items();
    saved.items.insert(saved.items.end(), words.begin(), words.end());
    saved.offsets.push_back(saved.items.size());
    team_.check_in(0);
  }
  into.stop_times.assign(chosen.size(), math::not_a_number);
  into.founders.assign(chosen.begin(), chosen.end());
}

}  // namespace epijump
