#pragma once

#include <array>
#include <vector>

#include "engines/binomial/binomial_steps.hpp"
#include "engines/binomial/cells.hpp"
#include "state/lane_kernel.hpp"

namespace epijump {

/// The ordinary steps of BinomialSteps, for replicates of one patch side by side. An intervention,
/// a step with a change inside it or an error is left to the replicate's own engine.
class BinomialLanes final : public LaneKernel {
 public:
  BinomialLanes(const Net& net, double dt);

  static bool suits(const Net& net) {
    return net.patches == 1 && net.infections.empty() && net.moves.empty() &&
           !net.switches_read_counts;
  }

  [[nodiscard]] Shape shape() const override { return {lanes, 5, lanes}; }
  std::unique_ptr<Engine> make_engine(State& state) override;
  void arrange(std::size_t /*lanes*/) override { cells_.active = waiting_ = 0; }
  bool take_up(std::size_t lane, const Seat& seat) override;
  void hand_back(std::size_t lane) override;
  void run_round(Host& host) override;
  [[nodiscard]] std::uint32_t active() const override { return cells_.active | waiting_; }
  [[nodiscard]] double time(std::size_t lane) const override { return cells_.time[lane]; }

 private:
  static constexpr std::size_t lanes = ReplicateCells::lanes;

  bool write_row(std::size_t lane);

  const Net& net_;
  Scheme scheme_;
  BinomialKernels kernels_ = binomial_kernels();
  ReplicateCells cells_;
  std::vector<BinomialSteps*> engines_;
  std::array<Seat, lanes> seats_{};
  std::uint32_t waiting_ = 0;  // seated but not copied in, since their engines have more to do
};

}  // namespace epijump
