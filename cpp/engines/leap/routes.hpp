#pragma once

#include <span>
#include <vector>

#include "engines/rates/reactions.hpp"

namespace epijump {

/// The reactions of a net, as they act on the state's own slots, and which of them change each
/// count. A patch's total is treated as one more count.
class Routes {
 public:
  struct Route {
    std::uint32_t transition = 0;
    std::uint32_t patch = 0;
    std::uint32_t destination = 0;
    bool infects = false;  // its rate is a force of infection between patches
    Term rate;             // unless it infects
    double share = 1;      // of that rate, for a move
  };

  struct Mover {
    std::uint32_t route;
    double gain;  // for each firing; one of the two is 0
    double loss;
  };

  Routes(const Net& net, const Reactions& reactions);

  [[nodiscard]] std::size_t size() const { return list_.size(); }
  const Route& operator[](std::size_t route) const { return list_[route]; }

  [[nodiscard]] std::span<const Mover> movers(std::size_t patch, Slot count) const {
    const std::size_t* first = &first_mover_[patch * counts_ + count];
    return {movers_.data() + first[0], movers_.data() + first[1]};
  }

  /// Adds firings to the state, or takes them back. The patches then need a refresh.
  [[gnu::always_inline]] void fire(std::size_t route, double times, State& state) const {
    for (std::size_t index = first_change_[route]; index < first_change_[route + 1]; ++index)
      state.slots[changes_[index].place] += times * changes_[index].amount;
    state.firings[channels_[route]] += times;
  }

 private:
  struct Effect {
    std::size_t place;  // in State::slots
    double amount;
  };

  std::size_t counts_;
  std::vector<Route> list_;
  std::vector<std::size_t> channels_;
  std::vector<Effect> changes_;
  std::vector<std::size_t> first_change_{0};
  std::vector<Mover> movers_;
  std::vector<std::size_t> first_mover_{0};
};

}  // namespace epijump
