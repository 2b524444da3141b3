#pragma once

#include <array>
#include <functional>
#include <vector>

#include "containers/large_vector.hpp"
#include "engines/direct/one_patch_direct.hpp"
#include "engines/lanes/kernels.hpp"
#include "state/lane_kernel.hpp"

namespace epijump {

/// OnePatchDirect's ordinary steps, for replicates side by side. An intervention, a new window, a
/// doubtful candidate or an error is left to the replicate's own engine.
class DirectLanes final : public LaneKernel {
 public:
  /// One lane's values, as the words of an output row.
  struct LaneValues {
    const double* slots;
    const std::uint64_t* tallies;
    std::size_t width;

    [[nodiscard]] std::uint64_t count(std::size_t slot) const {
      return Recorder::whole(slots[slot * width]);
    }
    /// Of transitions first .. last - 1.
    [[nodiscard]] std::uint64_t firings(std::size_t first, std::size_t last) const {
      return ((last > 0 ? tallies[(last - 1) * width] : 0) -
              (first > 0 ? tallies[(first - 1) * width] : 0)) /
             2;
    }
  };
  using RowWriter =
      std::function<void(Recorder& recorder, std::size_t rows, const LaneValues& lane)>;

  /// `write_patches` is for a net whose one patch stands for several patches.
  explicit DirectLanes(const Net& net, RowWriter write_patches = nullptr);

  static bool suits(const Net& net) {
    return OnePatchDirect::suits(net) && !net.transitions.empty() && !net.switches_read_counts;
  }

  [[nodiscard]] Shape shape() const override;
  std::unique_ptr<Engine> make_engine(State& state) override;
  void arrange(std::size_t lanes) override;
  bool take_up(std::size_t lane, const Seat& seat) override;
  void hand_back(std::size_t lane) override { copy_back(lane, 0); }
  void run_round(Host& host) override;
  [[nodiscard]] std::uint32_t active() const override { return lanes_.active; }
  [[nodiscard]] double time(std::size_t lane) const override { return lanes_.time[lane]; }

 private:
  bool attend(std::uint32_t late, std::uint32_t unusual);
  bool write_rows(std::size_t lane);
  void copy_back(std::size_t lane, std::size_t numbers_drawn);
  void retire_overflowing();
  [[nodiscard]] Budget firings(std::size_t lane) const;
  void limit_round();
  [[nodiscard]] double shift_of_chances() const;

  const Net& net_;
  const DirectKernels& kernels_;
  LanePlan plan_;
  RowWriter write_patches_;
  std::size_t fewest_;  // as far as the latest round shows
  bool tried_ = false;  // there has been a round
  double safe_total_;
  std::vector<OnePatchDirect*> engines_;
  std::array<Seat, 32> seats_{};  // by lane; each pause also allows for the engine's window
  LargeVector<double> reals_;
  LargeVector<std::uint64_t> words_;
  Lanes lanes_;
  Host* host_ = nullptr;    // during a round
  std::size_t served_ = 0;  // in this round: serving is slow, and Ctrl-C waits for the round
  Budget round_steps_ = 0;
  bool round_too_long_ = false;  // for a replicate that has been seated since it began
};

}  // namespace epijump
