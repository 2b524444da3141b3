#include "engines/direct/direct_lanes.hpp"

#include <bit>
#include <utility>

#include "engines/direct/vector_gains.hpp"
#include "engines/lanes/usage.hpp"

namespace epijump {
namespace {

constexpr std::size_t steps_per_round = 2048;
constexpr Budget steps_of_trial = 128;  // enough to see whether a few replicates gain

std::size_t first_lane(std::uint32_t lanes) {
  return static_cast<std::size_t>(std::countr_zero(lanes));
}

}  // namespace

DirectLanes::DirectLanes(const Net& net, RowWriter write_patches)
    : net_(net),
      kernels_(direct_kernels()),
      plan_(net),
      write_patches_(std::move(write_patches)),
      fewest_(fewest_in_lanes(mostly_instructions(plan_), kernels_.vector_lanes, math::infinity)),
      safe_total_(count_limit - 2 * steps_per_round * (largest_growth(net) + 1)) {
  lanes_.owner = this;
  lanes_.attend = [](void* self, std::uint32_t late, std::uint32_t unusual) {
    return static_cast<DirectLanes*>(self)->attend(late, unusual);
  };
}

LaneKernel::Shape DirectLanes::shape() const {
  const std::size_t vector = kernels_.vector_lanes;
  return {vector, fewest_, most_vectors * vector};
}

/// How much one event shifts the chances of the next, as a mean over the lanes. A firing changes
/// its own chance by about that chance over the count of each input.
double DirectLanes::shift_of_chances() const {
  const std::size_t width = lanes_.width;
  double shift = 0;
  for (std::uint32_t left = lanes_.active; left != 0; left &= left - 1) {
    const double* running = lanes_.running + first_lane(left);
    const double* counts = lanes_.slots + first_lane(left);
    double before = 0;
    for (std::size_t index = 0; index < plan_.transitions; ++index) {
      const double chance =
          (running[index * width] - before) / running[(plan_.rates.size() - 1) * width];
      before = running[index * width];
      for (const Change& input : net_.transitions[index].inputs)
        shift += chance / std::max(counts[input.slot * width], 1.0);
    }
  }
  return shift >= 0 ? shift / std::popcount(lanes_.active) : 0;
}

std::unique_ptr<Engine> DirectLanes::make_engine(State& state) {
  auto engine = std::make_unique<OnePatchDirect>(state);
  engines_.push_back(engine.get());
  return engine;
}

void DirectLanes::arrange(std::size_t lanes) {
  lanes_.arrange(plan_, net_.width(), lanes, reals_, words_);
}

bool DirectLanes::take_up(std::size_t lane, const Seat& seat) {
  const State& state = *seat.state;
  const double* slots = state.patch(0);
  // The kernel does not look for overflow. A round adds at most steps_per_round * largest_growth to
  // the total, and safe_total_ is more than twice that below the limit.
  if (!(slots[net_.total()] < safe_total_ && plan_.trusts(slots))) return false;
  const OnePatchDirect& engine = *engines_[seat.engine];
  const std::size_t width = lanes_.width;
  const OnePatchDirect::Cursor cursor = engine.cursor();
  for (const Slot slot : plan_.inputs) lanes_.slots[slot * width + lane] = slots[slot];
  for (std::size_t word = 0; word < 4; ++word)
    lanes_.random[word * width + lane] = cursor.random.words[word];
  std::int64_t tally = 0;
  for (std::size_t index = 0; index < plan_.transitions; ++index) {
    tally += 2 * static_cast<std::int64_t>(state.firings[index]);
    lanes_.tallies[index * width + lane] = static_cast<std::uint64_t>(tally);
  }
  // Within a round, the step in progress is about to make `next` the time.
  lanes_.time[lane] = lanes_.next[lane] = cursor.last_step;
  seats_[lane] = seat;
  seats_[lane].pause = std::min(seat.pause, engine.window_end());
  lanes_.horizon[lane] = std::min(seats_[lane].pause, seat.recorder->next_time());
  lanes_.active |= 1U << lane;
  if (seat.steps_left != nullptr) {
    round_too_long_ = round_too_long_ || *seat.steps_left < round_steps_;
    *seat.steps_left += firings(lane);  // they are counted off when the tallies are emptied
  }
  return true;
}

/// Since the last row.
Budget DirectLanes::firings(std::size_t lane) const {
  return static_cast<Budget>(lanes_.tallies[(plan_.transitions - 1) * lanes_.width + lane] / 2);
}

/// Copies a lane, as it was before the step in progress, into its replicate.
void DirectLanes::copy_back(std::size_t lane, std::size_t numbers_drawn) {
  State& state = *seats_[lane].state;
  const std::size_t width = lanes_.width;
  OnePatchDirect::Cursor cursor{{}, lanes_.time[lane]};
  for (std::size_t word = 0; word < 4; ++word)
    cursor.random.words[word] = lanes_.random[word * width + lane];
  cursor.random.rewind(numbers_drawn);
  engines_[seats_[lane].engine]->move_to(cursor);
  for (Slot count = 0; count < net_.counts(); ++count)
    state.patch(0)[count] = lanes_.slots[count * width + lane];
  std::uint64_t before = 0;
  for (std::size_t index = 0; index < plan_.transitions; ++index) {
    const std::uint64_t tally = lanes_.tallies[index * width + lane];
    state.firings[index] = static_cast<double>(static_cast<std::int64_t>((tally - before) / 2));
    before = tally;
  }
  if (seats_[lane].steps_left != nullptr) *seats_[lane].steps_left -= firings(lane);
  state.time = cursor.last_step;
  state.add_up(0);
  state.alarms.clear();
  state.refresh(0);
  lanes_.active &= ~(1U << lane);
}

/// Writes the rows that a lane's step passes. True if the step can then go ahead.
bool DirectLanes::write_rows(std::size_t lane) {
  const Seat& seat = seats_[lane];
  Recorder& recorder = *seat.recorder;
  const double next = lanes_.next[lane];
  const std::size_t rows =
      recorder.needs_state() ? 0 : recorder.rows_before(std::min(next, seat.pause));
  if (rows > 0) {
    const std::size_t width = lanes_.width;
    std::uint64_t* tallies = lanes_.tallies + lane;
    const LaneValues held{lanes_.slots + lane, tallies, width};
    if (write_patches_) {
      write_patches_(recorder, rows, held);
    } else {
      recorder.write(
          0, rows, [&](std::size_t count) { return held.count(count); },
          [&](std::size_t index) { return held.firings(index, index + 1); });
    }
    recorder.close(rows, static_cast<double>(firings(lane)));
    if (seat.steps_left != nullptr) *seat.steps_left -= firings(lane);
    for (std::size_t index = 0; index < plan_.transitions; ++index) tallies[index * width] = 0;
  }
  lanes_.horizon[lane] = std::min(seat.pause, recorder.next_time());
  return next <= lanes_.horizon[lane];
}

bool DirectLanes::attend(std::uint32_t late, std::uint32_t unusual) {
  for (; late != 0; late &= late - 1) {
    if (!write_rows(first_lane(late))) unusual |= 1U << first_lane(late);
  }
  if (unusual == 0) return true;
  const std::uint32_t before = lanes_.active;
  for (; unusual != 0; unusual &= unusual - 1) {
    const std::size_t lane = first_lane(unusual);
    copy_back(lane, 2);
    lanes_.target[lane] = math::not_a_number;
    host_->serve(lane);
    ++served_;
  }
  return lanes_.active == before && served_ < steps_per_round / 2 && !round_too_long_;
}

void DirectLanes::retire_overflowing() {
  for (std::uint32_t left = lanes_.active; left != 0; left &= left - 1) {
    const std::size_t lane = first_lane(left);
    double total = 0;
    for (Slot count = 0; count < net_.counts(); ++count)
      total += lanes_.slots[count * lanes_.width + lane];
    if (total >= safe_total_) lanes_.horizon[lane] = seats_[lane].pause = -math::infinity;
  }
}

/// Ends the round when the first lane has no steps left. One that has none now is handed back.
void DirectLanes::limit_round() {
  round_steps_ = std::exchange(tried_, true) ? Budget{steps_per_round} : steps_of_trial;
  round_too_long_ = false;
  for (std::uint32_t left = lanes_.active; left != 0; left &= left - 1) {
    const std::size_t lane = first_lane(left);
    if (seats_[lane].steps_left == nullptr) continue;
    const Budget steps = *seats_[lane].steps_left - firings(lane);
    if (steps > 0) {
      round_steps_ = std::min(round_steps_, steps);
    } else {
      lanes_.horizon[lane] = seats_[lane].pause = -math::infinity;
    }
  }
}

void DirectLanes::run_round(Host& host) {
  host_ = &host;
  served_ = 0;
  limit_round();
  kernels_.step_lanes(plan_, lanes_, static_cast<std::size_t>(round_steps_));
  retire_overflowing();
  if (lanes_.active != 0 && std::cmp_less(std::popcount(lanes_.active), always_enough_for_lanes))
    fewest_ =
        fewest_in_lanes(mostly_instructions(plan_), kernels_.vector_lanes, shift_of_chances());
  vector_usage.lane_rounds.fetch_add(1, std::memory_order_relaxed);
}

}  // namespace epijump
