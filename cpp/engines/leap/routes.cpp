#include "engines/leap/routes.hpp"

namespace epijump {

Routes::Routes(const Net& net, const Reactions& reactions) : counts_(net.total() + 1) {
  std::vector<std::vector<Mover>> by_count(net.patches * counts_);
  for (std::uint32_t route = 0; route < reactions.size(); ++route) {
    const auto [index, origin, destination, share] = reactions[route];
    const Transition& transition = net.transitions[index];
    const Term rate =
        transition.timed ? Term{transition.exact, net.one(), net.one()} : transition.lower;
    list_.push_back({index, origin, destination, transition.kind == Kind::Infection, rate, share});
    channels_.push_back(reactions.channel(route));

    const auto add = [&](std::size_t patch, Slot count, double amount) {
      if (amount == 0) return;
      changes_.push_back({patch * net.width() + count, amount});
      by_count[patch * counts_ + count].push_back(
          {route, std::max(amount, 0.0), std::max(-amount, 0.0)});
    };
    for (const Change& change : transition.changes) add(origin, change.slot, change.amount);
    add(origin, net.total(), transition.growth);
    if (destination != origin) {
      for (const Change& change : transition.changes) add(destination, change.slot, 1);
      add(destination, net.total(), 1);
    }
    first_change_.push_back(changes_.size());
  }
  for (const std::vector<Mover>& movers : by_count) {
    movers_.insert(movers_.end(), movers.begin(), movers.end());
    first_mover_.push_back(movers_.size());
  }
}

}  // namespace epijump
