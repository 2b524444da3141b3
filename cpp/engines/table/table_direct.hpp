#pragma once

#include <memory>
#include <string>

#include "engines/direct/tree_direct.hpp"
#include "engines/table/thinning.hpp"

namespace epijump {

/// The method "table-direct". It thins candidates from tables while that pays, and takes the single
/// steps of the direct method where it does not. Both are exact from any stopping time on, and the
/// choice rests only on the replicate's own past.
class TableDirect final : public Engine {
 public:
  explicit TableDirect(State& state);

  /// Why a net only ever takes single steps. Empty if it can use tables.
  static std::string obstacle(const Net& net);

  void start() override;
  void restart() override;
  void restart_patches(std::span<const std::uint32_t> patches) override;
  void renew_streams() override;
  Outcome advance(double until, Budget& budget) override;
  void save(Writer& writer) const override;
  void load(Reader& reader) override;

 private:
  // Each is made when it is first needed.
  Thinning& thinning();
  TreeDirect& stepper();
  void step_for(double steps);

  bool obstructed_;
  TableCosts costs_;
  std::unique_ptr<Thinning> thinning_;
  std::unique_ptr<TreeDirect> stepper_;
  bool stepping_ = false;
  Budget steps_left_ = 0;
};

}  // namespace epijump
