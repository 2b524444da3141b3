#pragma once

#include <vector>

#include "containers/sum_tree.hpp"
#include "engines/engine.hpp"
#include "engines/exact/channels.hpp"
#include "engines/exact/draws.hpp"

namespace epijump {

/// The direct method for many patches or many transitions. An event computes only the rates that
/// it touched, and the next one is found in a sum tree. A leaf is a whole patch, or in a large net
/// a single channel.
class TreeDirect final : public Engine {
 public:
  explicit TreeDirect(State& state);

  void start() override;
  void restart() override;
  Outcome advance(double until, Budget& budget) override;
  void save(Writer& writer) const override;
  void load(Reader& reader) override;

 private:
  double sum_patch(std::size_t patch);
  void fill_tree();
  void renew();
  void step(double target);
  void update(std::uint32_t index, std::uint32_t patch);
  [[noreturn]] void fail_too_fast();

  Channels channels_;
  Draws draws_;
  std::size_t transitions_;
  std::vector<double> running_;  // [patch][transition]: sums of bounds within each patch
  SumTree tree_;
  double last_step_ = 0;
};

}  // namespace epijump
