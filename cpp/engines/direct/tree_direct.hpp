#pragma once

#include <vector>

#include "containers/sum_tree.hpp"
#include "engines/direct/draws.hpp"
#include "engines/rates/channels.hpp"
#include "state/engine.hpp"

namespace epijump {

/// The direct method for many patches or many transitions. An event computes only the rates that
/// it touched, and the next one is found in a sum tree. A leaf is a whole patch, or in a large net
/// a single channel.
///
/// A leaf holds a cap a little above its rate, and a candidate that falls above the rate comes to
/// nothing. Caps seldom change, so several candidates' leaves can be found, and fetched, at once.
class TreeDirect final : public Engine {
 public:
  TreeDirect(State& state, Restarts restarts);

  void start() override;
  void restart() override;
  void renew_streams() override;
  void restart_patches(std::span<const std::uint32_t> patches) override;
  Outcome advance(double until, Budget& budget) override;
  void save(Writer& writer) const override;
  void load(Reader& reader) override;

 private:
  static constexpr std::size_t batch = 12;

  double sum_patch(std::size_t patch);
  double leaf_rate(std::size_t leaf);
  void fit_caps();
  void fit_cap(std::size_t leaf, double rate);
  void renew();
  void find_leaves();
  void fetch(std::size_t leaf);
  void step(std::size_t leaf, double target);
  void update(std::uint32_t index, std::uint32_t patch);
  [[noreturn]] void fail_too_fast();

  Restarts restarts_;
  Channels channels_;
  Draws draws_;
  std::size_t transitions_;
  bool large_;
  std::size_t leaves_;
  std::vector<Term> terms_;
  LargeVector<double> running_;  // [patch][transition]: sums of bounds within each patch
  SumTree tree_;
  std::array<std::size_t, batch> found_{};  // the leaves of the next draws
  std::array<double, batch> offsets_{};
  std::size_t next_found_ = batch;
  int calm_steps_ = 0;  // rises with each step, and falls with each change of a cap
  double last_step_ = 0;
};

}  // namespace epijump
