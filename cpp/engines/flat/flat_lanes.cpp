#include "engines/flat/flat_lanes.hpp"

namespace epijump {

FlatLanes::FlatLanes(const Net& net, const FlatNet& flat)
    : net_(net),
      flat_(flat),
      lanes_(flat_.net,
             [this](Recorder& recorder, std::size_t rows, const DirectLanes::LaneValues& lane) {
               write(recorder, rows, lane);
             }) {}

std::unique_ptr<Engine> FlatLanes::make_engine(State& state) {
  auto engine = std::make_unique<FlatPatches>(state, flat_, &lanes_);
  engines_.push_back(engine.get());
  return engine;
}

bool FlatLanes::runs_alone(std::size_t engine) const {
  const FlatPatches& patches = *engines_[engine];
  return patches.often_restarted() || (host_writes_rows_ && patches.often_stopped());
}

bool FlatLanes::take_up(std::size_t lane, const Seat& seat) {
  host_writes_rows_ = seat.recorder->needs_state();
  seated_[lane] = engines_[seat.engine];
  Seat flattened = seat;
  flattened.state = &seated_[lane]->lend();
  if (lanes_.take_up(lane, flattened)) return true;
  seated_[lane]->update_patches();
  return false;
}

void FlatLanes::hand_back(std::size_t lane) {
  lanes_.hand_back(lane);
  seated_[lane]->update_patches();
}

void FlatLanes::run_round(LaneKernel::Host& host) {
  host_ = &host;
  lanes_.run_round(*this);
}

void FlatLanes::serve(std::size_t lane) {
  seated_[lane]->update_patches();
  host_->serve(lane);
}

void FlatLanes::write(Recorder& recorder, std::size_t rows,
                      const DirectLanes::LaneValues& lane) const {
  const std::vector<std::uint32_t>& patches = recorder.patches();
  for (std::size_t column = 0; column < patches.size(); ++column) {
    const Slot* counts = flat_.counts.data() + std::size_t{patches[column]} * net_.counts();
    const std::size_t* first = flat_.first_route.data() + patches[column] * net_.transitions.size();
    recorder.write(
        column, rows, [&](std::size_t count) { return lane.count(counts[count]); },
        [&](std::size_t index) { return lane.firings(first[index], first[index + 1]); });
  }
}

}  // namespace epijump
