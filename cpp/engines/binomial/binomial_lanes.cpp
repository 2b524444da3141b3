#include "engines/binomial/binomial_lanes.hpp"

#include <bit>

#include "engines/lanes/usage.hpp"

namespace epijump {

BinomialLanes::BinomialLanes(const Net& net, double dt)
    : net_(net), scheme_(net), cells_(scheme_, dt) {}

std::unique_ptr<Engine> BinomialLanes::make_engine(State& state) {
  auto engine = std::make_unique<BinomialSteps>(state, cells_.dt);
  engines_.push_back(engine.get());
  return engine;
}

bool BinomialLanes::take_up(std::size_t lane, const Seat& seat) {
  const State& state = *seat.state;
  BinomialSteps& engine = *engines_[seat.engine];
  seats_[lane] = seat;
  cells_.time[lane] = state.time;
  cells_.pause[lane] = seat.pause;
  cells_.horizon[lane] = std::min(seat.pause, seat.recorder->next_time());
  if (!engine.starts_step(cells_.horizon[lane], seat.pause)) {
    waiting_ |= 1U << lane;
    return true;
  }
  for (std::size_t slot = 0; slot < net_.width(); ++slot)
    cells_.slots[slot * lanes + lane] = state.patch(0)[slot];
  for (std::size_t index = 0; index < net_.transitions.size(); ++index)
    cells_.tallies[index * lanes + lane] = state.firings[index];
  for (std::size_t word = 0; word < 4; ++word)
    cells_.random[word * lanes + lane] = state.random.words[word];
  cells_.origin[lane] = engine.grid().origin;
  cells_.passed[lane] = engine.grid().passed;
  cells_.active |= 1U << lane;
  return true;
}

void BinomialLanes::hand_back(std::size_t lane) {
  const std::uint32_t bit = 1U << lane;
  waiting_ &= ~bit;
  if ((cells_.active & bit) == 0) return;
  cells_.active &= ~bit;
  State& state = *seats_[lane].state;
  for (Slot count = 0; count < net_.counts(); ++count)
    state.patch(0)[count] = cells_.slots[count * lanes + lane];
  for (std::size_t index = 0; index < net_.transitions.size(); ++index)
    state.firings[index] = cells_.tallies[index * lanes + lane];
  for (std::size_t word = 0; word < 4; ++word)
    state.random.words[word] = cells_.random[word * lanes + lane];
  try {
    engines_[seats_[lane].engine]->move_to(cells_.time[lane], cells_.passed[lane]);
  } catch (const SimulationError&) {
    state.pending_error = std::current_exception();
  }
}

/// For a lane at its horizon. False if that is no ordinary row.
bool BinomialLanes::write_row(std::size_t lane) {
  const Seat& seat = seats_[lane];
  Recorder& recorder = *seat.recorder;
  if (cells_.time[lane] >= seat.pause || recorder.needs_state()) return false;
  const double* counts = cells_.slots.data() + lane;
  double* tallies = cells_.tallies.data() + lane;
  recorder.write(
      0, 1, [&](std::size_t count) { return Recorder::whole(counts[count * lanes]); },
      [&](std::size_t index) { return Recorder::whole(tallies[index * lanes]); });
  double firings = 0;
  for (std::size_t index = 0; index < net_.transitions.size(); ++index)
    firings += std::exchange(tallies[index * lanes], 0);
  recorder.close(1, firings);
  cells_.horizon[lane] = std::min(seat.pause, recorder.next_time());
  return true;
}

void BinomialLanes::run_round(Host& host) {
  const std::uint32_t seated = active();
  const std::size_t turns = 1 + 8192 / (net_.width() + net_.transitions.size());
  std::uint64_t steps = 0;
  for (std::size_t turn = 0; turn < turns && active() == seated; ++turn) {
    std::uint32_t to_serve = waiting_;
    if (to_serve == 0) {
      const auto [stepped, unusual, arrived] = kernels_.step_replicates(cells_);
      steps += stepped ? static_cast<std::uint64_t>(std::popcount(seated)) : 0;
      to_serve = unusual;
      for (std::uint32_t left = arrived & ~unusual; left != 0; left &= left - 1) {
        const auto lane = static_cast<std::size_t>(std::countr_zero(left));
        if (!write_row(lane)) to_serve |= 1U << lane;
      }
    }
    for (; to_serve != 0; to_serve &= to_serve - 1) {
      const auto lane = static_cast<std::size_t>(std::countr_zero(to_serve));
      hand_back(lane);
      host.serve(lane);
    }
  }
  vector_usage.binomial_replicate_steps.fetch_add(steps, std::memory_order_relaxed);
}

}  // namespace epijump
