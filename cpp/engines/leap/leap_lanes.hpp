#pragma once

#include <vector>

#include "engines/direct/direct_lanes.hpp"
#include "engines/leap/exact_leap.hpp"

namespace epijump {

/// The direct method's lanes, for the stretches in which replicates of ExactLeap step.
class LeapLanes final : public LaneKernel {
 public:
  LeapLanes(const Net& net, Counting counting) : lanes_(net), counting_(counting) {}

  std::unique_ptr<Engine> make_engine(State& state) override {
    auto engine = std::make_unique<ExactLeap>(state, lanes_.make_engine(state), counting_);
    engines_.push_back(engine.get());
    return engine;
  }

  [[nodiscard]] bool runs_alone(std::size_t engine) const override {
    return engines_[engine]->leaping();
  }

  bool take_up(std::size_t lane, const Seat& seat) override {
    Seat counted = seat;
    counted.steps_left = &engines_[seat.engine]->steps_until_review();
    return !runs_alone(seat.engine) && lanes_.take_up(lane, counted);
  }

  [[nodiscard]] Shape shape() const override { return lanes_.shape(); }
  void arrange(std::size_t lanes) override { lanes_.arrange(lanes); }
  void hand_back(std::size_t lane) override { lanes_.hand_back(lane); }
  void run_round(Host& host) override { lanes_.run_round(host); }
  [[nodiscard]] std::uint32_t active() const override { return lanes_.active(); }
  [[nodiscard]] double time(std::size_t lane) const override { return lanes_.time(lane); }

 private:
  DirectLanes lanes_;
  Counting counting_;
  std::vector<ExactLeap*> engines_;
};

}  // namespace epijump
