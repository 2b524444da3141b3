#pragma once

#include <string>
#include <vector>

#include "engines/flat/program_builder.hpp"

namespace epijump {

/// A net of a few patches, written as a net of one. Its slots hold the counts of all patches, each
/// force of infection is a formula, and each route of a move is a transition.
struct FlatNet {
  explicit FlatNet(const Net& patches);

  /// Why a net cannot be flattened, or nothing.
  static std::string obstacle(const Net& patches);

  /// What a transition of the flattened net stands for.
  struct Route {
    std::uint32_t transition;
    std::uint32_t origin;
    std::uint32_t destination;
  };

  Net net;
  std::vector<Import> imports;
  std::vector<Slot> counts;  // [patch][count]
  /// In the order of the transitions. One more may follow, which never fires: its rate is 0 while
  /// the infections' formulas have valid values, and else negative or NaN.
  std::vector<Route> routes;
  std::vector<std::size_t> first_route;  // [patch][transition], and one more
  Slot soundness = 0;                    // the same for those formulas that are constant
};

}  // namespace epijump
