#pragma once

#include <memory>
#include <vector>

#include "containers/large_vector.hpp"
#include "engines/lanes/kernels.hpp"
#include "run/crew.hpp"

namespace epijump {

/// Runs a worker's replicates in vector lanes, refilling each lane as its replicate ends.
///
/// Behind every lane stands an ordinary Replicate. The lanes take only its plain steps and write
/// its plain rows. For anything else (an intervention, a new window, a doubtful candidate, an
/// error, the end) the lane is handed back to it for one step. So both ways of running give the
/// same bits.
class LaneRunner {
 public:
  explicit LaneRunner(Worker& worker);

  static bool suits(const Job& job);
  void run();

 private:
  struct Seat {
    std::unique_ptr<Replicate> replicate;
    double last_plain_row = 0;  // rows up to this time need no Replicate
    double pause = 0;           // nor do steps up to this time
  };

  void arrange(std::size_t replicates);
  void narrow();
  bool attend(std::uint32_t late, std::uint32_t unusual);
  bool write_rows(std::size_t lane);
  void hand_back(std::size_t lane, std::size_t numbers_drawn);
  void serve(std::size_t lane);
  void take_up(std::size_t lane, double* time);
  [[nodiscard]] bool fits(Replicate& replicate) const;
  void retire_overflowing();
  [[nodiscard]] double under_way() const;

  Worker& worker_;
  const Job& job_;
  const Net& net_;
  const Kernels& kernels_;
  LanePlan plan_;
  double safe_total_;
  std::vector<Seat> seats_;
  LargeVector<double> reals_;
  LargeVector<std::uint64_t> words_;
  Lanes lanes_;
  std::size_t served_ = 0;  // in this round: serving is slow, and Ctrl-C waits for the round
  bool cancelled_ = false;
};

}  // namespace epijump
