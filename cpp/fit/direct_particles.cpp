#include "fit/direct_particles.hpp"

#include <bit>

#include "engines/direct/direct_lanes.hpp"

namespace epijump {
namespace {

// Lanes stand idle while a chunk's last particles finish, so chunks are large.
constexpr std::size_t most_cells = 1024;
constexpr std::size_t steps_between_check_ins = 8192;

}  // namespace

bool DirectParticles::suits(const Net& net) {
  return DirectLanes::suits(net) && !net.timed && net.series.empty() && net.switches.empty();
}

DirectParticles::DirectParticles(const Job& job, const Swarm& swarm, Team& team)
    : DensePopulation(job, swarm, team, most_cells), plan_(net_) {
  std::vector<Assignment> fixed;
  for (const Slot slot : plan_.inputs)
    (sliced_.is_fixed(slot) ? fixed : inputs_).push_back({slot, sliced_.row_for(slot, start_)});
  for (const LanePlan::Rate& rate : plan_.rates) {
    if (!rate.checked) trusted_.push_back(sliced_.row_for(rate.constant, start_));
  }
  const std::size_t vector = direct_.vector_lanes;
  const std::size_t width = std::clamp<std::size_t>(width_ / vector / 2, 1, most_vectors) * vector;
  for (std::size_t member = 0; member < team.size(); ++member) {
    Seats& seats = seats_.emplace_back();
    seats.cells.resize((1 + plan_.transitions + sliced_.rows()) * width_);
    double* tallies = &seats.cells[width_];
    seats.owner = this;
    seats.chunk = &add_chunk(tallies + plan_.transitions * width_, tallies, seats.cells.data());
    seats.lanes.arrange(plan_, net_.width(), width, seats.reals, seats.words);
    seats.lanes.owner = &seats;
    seats.lanes.attend = [](void* self, std::uint32_t late, std::uint32_t unusual) {
      Seats& own = *static_cast<Seats*>(self);
      return own.owner->attend(own, late, unusual);
    };
    for (const auto [slot, row] : fixed)
      std::fill_n(seats.lanes.slots + slot * width, width, seats.chunk->slots[row * width_]);
  }
}

void DirectParticles::mark_negative_constants(Chunk& chunk) const {
  for (const Slot row : trusted_) {
    const double* constants = chunk.slots + row * width_;
    for (std::size_t cell = 0; cell < chunk.count; ++cell)
      chunk.usual[cell] = constants[cell] >= 0 ? chunk.usual[cell] : 0;
  }
}

void DirectParticles::fill(Seats& seats, std::size_t lane) const {
  const Chunk& chunk = *seats.chunk;
  Lanes& lanes = seats.lanes;
  const std::size_t width = lanes.width;
  while (seats.next < chunk.count && chunk.usual[seats.next] == 0) ++seats.next;
  if (seats.next == chunk.count) {
    lanes.active &= ~(1U << lane);
    return;
  }
  const std::size_t cell = seats.occupants[lane] = seats.next++;
  for (const auto [slot, row] : inputs_)
    lanes.slots[slot * width + lane] = chunk.slots[row * width_ + cell];
  // As OnePatchDirect::renew_streams does.
  const Generator random = Generator::seeded(seats.seed, chunk.first + cell).fork();
  for (std::size_t word = 0; word < 4; ++word)
    lanes.random[word * width + lane] = random.words[word];
  for (std::size_t index = 0; index < plan_.transitions; ++index)
    lanes.tallies[index * width + lane] = 0;
  lanes.time[lane] = lanes.next[lane] = seats.start;
  lanes.active |= 1U << lane;
}

void DirectParticles::empty(Seats& seats, std::size_t lane) const {
  const Lanes& lanes = seats.lanes;
  const DirectLanes::Column column{lanes.slots + lane, lanes.tallies + lane, lanes.width};
  const std::size_t cell = seats.occupants[lane];
  for (Slot count = 0; count < net_.counts(); ++count)
    seats.chunk->slots[count * width_ + cell] = column.slots[count * lanes.width];
  for (std::size_t index = 0; index < plan_.transitions; ++index) {
    seats.chunk->tallies[index * width_ + cell] =
        static_cast<double>(static_cast<std::int64_t>(column.firings(index, index + 1)));
  }
}

bool DirectParticles::attend(Seats& seats, std::uint32_t late, std::uint32_t unusual) const {
  for (std::uint32_t left = late | unusual; left != 0; left &= left - 1) {
    const auto lane = static_cast<std::size_t>(std::countr_zero(left));
    if ((late >> lane & 1U) != 0) {
      empty(seats, lane);
    } else {
      seats.chunk->usual[seats.occupants[lane]] = 0;
    }
    seats.lanes.target[lane] = math::not_a_number;
    fill(seats, lane);
  }
  return seats.lanes.active != 0;
}

void DirectParticles::step(Chunk& chunk, std::size_t row) {
  Seats& seats = seats_[chunk.member];
  seats.start = job_.rows.times[row - 1];
  seats.seed = seed_for(job_.seed, row, Streams::Dynamics);
  seats.next = 0;
  update(chunk, start_, seats.start);
  mark_negative_constants(chunk);
  std::fill_n(seats.lanes.horizon, seats.lanes.width, job_.rows.times[row]);
  for (std::size_t lane = 0; lane < seats.lanes.width; ++lane) fill(seats, lane);
  while (seats.lanes.active != 0) {
    direct_.step_lanes(plan_, seats.lanes, steps_between_check_ins);
    team_.check_in(chunk.member);
  }
}

}  // namespace epijump
