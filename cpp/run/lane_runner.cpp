#include "run/lane_runner.hpp"

#include <bit>

#include "engines/exact/flat_direct.hpp"

namespace epijump {
namespace {

constexpr std::size_t steps_per_round = 2048;

/// With fewer replicates than this, the one-replicate path is faster.
std::size_t fewest_in_lanes(const Kernels& kernels) { return kernels.vector_lanes > 1 ? 5 : 3; }

FlatDirect& direct_of(Replicate& replicate) {
  // NOLINTNEXTLINE(*-static-cast-downcast): suits() has settled the type
  return static_cast<FlatDirect&>(replicate.engine());
}

std::size_t first_lane(std::uint32_t lanes) {
  return static_cast<std::size_t>(std::countr_zero(lanes));
}
std::size_t count_of(std::uint32_t lanes) { return static_cast<std::size_t>(std::popcount(lanes)); }

}  // namespace

bool LaneRunner::suits(const Job& job) {
  const Net& net = *job.net;
  return job.settings.method == Method::Direct && FlatDirect::suits(net) &&
         !net.transitions.empty() && !net.switches_read_counts && job.event_limit == 0 &&
         job.replicates >= fewest_in_lanes(current_kernels()) * job.threads;
}

LaneRunner::LaneRunner(Worker& worker)
    : worker_(worker),
      job_(worker.job()),
      net_(*job_.net),
      kernels_(current_kernels()),
      plan_(net_),
      safe_total_(count_limit - 2 * steps_per_round * (largest_growth(net_) + 1)) {
  lanes_.owner = this;
  lanes_.attend = [](void* self, std::uint32_t late, std::uint32_t unusual) {
    return static_cast<LaneRunner*>(self)->attend(late, unusual);
  };
}

/// Lays out empty lanes, as few as will hold this many replicates.
void LaneRunner::arrange(std::size_t replicates) {
  const std::size_t vector = kernels_.vector_lanes;
  const std::size_t width = (replicates + vector - 1) / vector * vector;
  // Ones are harmless in an idle lane.
  reals_.assign((net_.width() + plan_.rates.size() + 4) * width, 1);
  words_.assign((plan_.transitions + 4) * width, 1);
  lanes_.width = width;
  lanes_.active = 0;
  lanes_.time = reals_.data();
  lanes_.horizon = lanes_.time + width;
  lanes_.next = lanes_.horizon + width;
  lanes_.target = lanes_.next + width;
  lanes_.running = lanes_.target + width;
  lanes_.slots = lanes_.running + plan_.rates.size() * width;
  lanes_.random = words_.data();
  lanes_.tallies = lanes_.random + 4 * width;
}

/// The kernel does not look for overflow.
bool LaneRunner::fits(Replicate& replicate) const {
  const double* row = replicate.state().patch(0);
  return !replicate.stopped() && row[net_.total()] < safe_total_ && plan_.trusts(row);
}

/// Copies a Replicate into its lane. Its time goes to `time`, which depends on where in a step the
/// kernel is.
void LaneRunner::take_up(std::size_t lane, double* time) {
  Seat& seat = seats_[lane];
  Replicate& replicate = *seat.replicate;
  State& state = replicate.state();
  const std::size_t width = lanes_.width;
  const FlatDirect::Cursor cursor = direct_of(replicate).cursor();
  for (const Slot slot : plan_.inputs) lanes_.slots[slot * width + lane] = state.patch(0)[slot];
  for (std::size_t word = 0; word < 4; ++word)
    lanes_.random[word * width + lane] = cursor.random.words[word];
  std::int64_t tally = 0;
  for (std::size_t index = 0; index < plan_.transitions; ++index) {
    tally += 2 * static_cast<std::int64_t>(state.firings[index]);
    lanes_.tallies[index * width + lane] = static_cast<std::uint64_t>(tally);
  }
  time[lane] = cursor.last_step;
  // A row at the time of a change comes after the change, and the last row ends the replicate.
  const double change = std::min(replicate.next_change(), job_.times.back());
  seat.pause = std::min(change, direct_of(replicate).window_end());
  seat.last_plain_row = job_.selection.definitions.empty() ? seat.pause : -math::infinity;
  lanes_.horizon[lane] = std::min(seat.pause, replicate.recorder().next_time());
  lanes_.active |= 1U << lane;
}

/// Copies a lane, as it was before the step in progress, into its Replicate.
void LaneRunner::hand_back(std::size_t lane, std::size_t numbers_drawn) {
  Replicate& replicate = *seats_[lane].replicate;
  State& state = replicate.state();
  const std::size_t width = lanes_.width;
  FlatDirect::Cursor cursor{{}, lanes_.time[lane]};
  for (std::size_t word = 0; word < 4; ++word)
    cursor.random.words[word] = lanes_.random[word * width + lane];
  cursor.random.rewind(numbers_drawn);
  direct_of(replicate).move_to(cursor);
  for (Slot count = 0; count < net_.counts(); ++count)
    state.patch(0)[count] = lanes_.slots[count * width + lane];
  std::uint64_t before = 0;
  for (std::size_t index = 0; index < plan_.transitions; ++index) {
    const std::uint64_t tally = lanes_.tallies[index * width + lane];
    state.firings[index] = static_cast<double>(static_cast<std::int64_t>((tally - before) / 2));
    before = tally;
  }
  state.time = cursor.last_step;
  state.add_up(0);
  state.alarms.clear();
  state.refresh(0);
  lanes_.active &= ~(1U << lane);
}

/// Lets a lane's Replicate take a step, replaces it if it has ended, and takes it up again.
void LaneRunner::serve(std::size_t lane) {
  Replicate& replicate = *seats_[lane].replicate;
  lanes_.target[lane] = math::not_a_number;
  do {
    Budget one_step = 1;
    if (replicate.run(one_step)) {
      worker_.finish(replicate);
    } else if (fits(replicate)) {
      take_up(lane, lanes_.next);
      return;
    } else if (!worker_.complete(replicate)) {
      cancelled_ = true;
    }
  } while (!cancelled_ && worker_.claim(replicate));
}

/// Writes the rows that a lane's step passes. True if the step can then go ahead.
bool LaneRunner::write_rows(std::size_t lane) {
  const Seat& seat = seats_[lane];
  Recorder& recorder = seat.replicate->recorder();
  const double next = lanes_.next[lane];
  const double* times = &job_.times[recorder.row()];
  const double end = std::min(next, seat.last_plain_row);
  std::size_t rows = 0;
  while (times[rows] < end) ++rows;

  if (rows > 0) {
    const std::size_t width = lanes_.width;
    std::uint64_t* tallies = lanes_.tallies + lane;
    std::uint64_t* place = recorder.place(0);
    for (const std::uint32_t count : job_.selection.compartments) {
      const auto value =
          static_cast<std::uint64_t>(static_cast<std::int64_t>(lanes_.slots[count * width + lane]));
      place[0] = value;
      if (rows > 1) std::fill(place + 1, place + rows, value);
      place += recorder.variable_size();
    }
    for (const std::uint32_t index : job_.selection.transitions) {
      place[0] = (tallies[index * width] - (index > 0 ? tallies[(index - 1) * width] : 0)) / 2;
      if (rows > 1) std::fill(place + 1, place + rows, 0);
      place += recorder.variable_size();
    }
    recorder.skip(rows, static_cast<double>(static_cast<std::int64_t>(
                            tallies[(plan_.transitions - 1) * width] / 2)));
    for (std::size_t index = 0; index < plan_.transitions; ++index) tallies[index * width] = 0;
  }
  lanes_.horizon[lane] = std::min(seat.pause, times[rows]);
  return next <= lanes_.horizon[lane];
}

bool LaneRunner::attend(std::uint32_t late, std::uint32_t unusual) {
  for (; late != 0; late &= late - 1) {
    if (!write_rows(first_lane(late))) unusual |= 1U << first_lane(late);
  }
  if (unusual == 0) return true;
  const std::uint32_t before = lanes_.active;
  for (; unusual != 0; unusual &= unusual - 1) {
    hand_back(first_lane(unusual), 2);
    serve(first_lane(unusual));
    ++served_;
  }
  return lanes_.active == before && served_ < steps_per_round / 2;
}

/// Moves the remaining replicates into fewer vectors, or finishes the last few one by one.
void LaneRunner::narrow() {
  std::vector<Seat> remaining;
  while (lanes_.active != 0) {
    const std::size_t lane = first_lane(lanes_.active);
    hand_back(lane, 0);
    remaining.push_back(std::move(seats_[lane]));
  }
  seats_ = std::move(remaining);
  if (seats_.size() < fewest_in_lanes(kernels_)) {
    for (const Seat& seat : seats_) cancelled_ = cancelled_ || !worker_.complete(*seat.replicate);
    return;
  }
  arrange(seats_.size());
  for (std::size_t lane = 0; lane < seats_.size(); ++lane) take_up(lane, lanes_.time);
}

void LaneRunner::retire_overflowing() {
  for (std::uint32_t left = lanes_.active; left != 0; left &= left - 1) {
    const std::size_t lane = first_lane(left);
    double total = 0;
    for (Slot count = 0; count < net_.counts(); ++count)
      total += lanes_.slots[count * lanes_.width + lane];
    if (total >= safe_total_)
      lanes_.horizon[lane] = seats_[lane].pause = seats_[lane].last_plain_row = -math::infinity;
  }
}

double LaneRunner::under_way() const {
  const double span = job_.times.back() - job_.times.front();
  double sum = 0;
  for (std::uint32_t left = lanes_.active; left != 0; left &= left - 1) {
    sum += (lanes_.time[first_lane(left)] - job_.times.front()) / span;
  }
  return sum;
}

void LaneRunner::run() {
  const std::size_t share = (job_.replicates + job_.threads - 1) / job_.threads;
  seats_.resize(std::min(share, most_vectors * kernels_.vector_lanes));
  arrange(seats_.size());
  for (std::size_t lane = 0; lane < seats_.size() && worker_.unclaimed() > 0; ++lane) {
    seats_[lane].replicate = std::make_unique<Replicate>(job_);
    if (worker_.claim(*seats_[lane].replicate)) serve(lane);
    lanes_.time[lane] = lanes_.next[lane];
  }
  while (lanes_.active != 0 && !cancelled_) {
    const std::size_t active = count_of(lanes_.active);
    if (active < fewest_in_lanes(kernels_) || active + kernels_.vector_lanes <= lanes_.width) {
      narrow();
      continue;
    }
    served_ = 0;
    kernels_.step_lanes(plan_, lanes_, steps_per_round);
    retire_overflowing();
    cancelled_ = cancelled_ || !worker_.check_in(under_way());
  }
}

}  // namespace epijump
