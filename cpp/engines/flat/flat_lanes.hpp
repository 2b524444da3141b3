#pragma once

#include <array>
#include <memory>
#include <vector>

#include "engines/direct/direct_lanes.hpp"
#include "engines/flat/flat_patches.hpp"

namespace epijump {

/// The direct method's lanes, for the flattened states of FlatPatches.
class FlatLanes final : public LaneKernel, private LaneKernel::Host {
 public:
  static bool suits(const Net& net, const FlatNet& flat) {
    return DirectLanes::suits(flat.net) && !net.switches_read_counts;
  }

  FlatLanes(const Net& net, const FlatNet& flat);

  std::unique_ptr<Engine> make_engine(State& state) override;
  [[nodiscard]] bool runs_alone(std::size_t engine) const override;
  bool take_up(std::size_t lane, const Seat& seat) override;
  void hand_back(std::size_t lane) override;
  void run_round(LaneKernel::Host& host) override;

  [[nodiscard]] Shape shape() const override { return lanes_.shape(); }
  void arrange(std::size_t lanes) override { lanes_.arrange(lanes); }
  [[nodiscard]] std::uint32_t active() const override { return lanes_.active(); }
  [[nodiscard]] double time(std::size_t lane) const override { return lanes_.time(lane); }

 private:
  void serve(std::size_t lane) override;
  void write(Recorder& recorder, std::size_t rows, const DirectLanes::LaneValues& lane) const;

  const Net& net_;
  const FlatNet& flat_;
  DirectLanes lanes_;
  std::vector<FlatPatches*> engines_;
  std::array<FlatPatches*, 32> seated_{};  // by lane
  LaneKernel::Host* host_ = nullptr;       // during a round
  bool host_writes_rows_ = false;
};

}  // namespace epijump
