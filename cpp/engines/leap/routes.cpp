#include "engines/leap/routes.hpp"

#include <set>

namespace epijump {

Routes::Routes(const Net& net, const Reactions& reactions) : counts_(net.total() + 1) {
  std::vector<std::vector<Mover>> by_count(net.patches * counts_);
  std::vector<std::vector<std::uint32_t>> multiples(by_count.size());
  for (std::uint32_t route = 0; route < reactions.size(); ++route) {
    const auto [index, origin, destination, share] = reactions[route];
    const Transition& transition = net.transitions[index];
    const Term rate =
        transition.timed ? Term{transition.exact, net.one(), net.one()} : transition.lower;
    list_.push_back({index, origin, destination, transition.kind == Kind::Infection, rate, share});
    for (const Slot factor : std::set{rate.count, rate.factor}) {
      if (factor < counts_ && !list_.back().infects)
        multiples[origin * counts_ + factor].push_back(route);
    }
    Effects& effects = effects_.emplace_back();
    effects.channel = reactions.channel(route);
    effects.later = static_cast<std::uint32_t>(changes_.size());
    std::size_t listed = 0;

    const auto add = [&](std::size_t patch, Slot count, double amount) {
      if (amount == 0) return;
      (listed < 2 ? effects.first[listed++] : changes_.emplace_back()) = {
          patch * net.width() + count, amount};
      by_count[patch * counts_ + count].push_back(
          {route, std::max(amount, 0.0), std::max(-amount, 0.0)});
    };
    for (const Change& change : transition.changes) add(origin, change.slot, change.amount);
    add(origin, net.total(), transition.growth);
    if (destination != origin) {
      for (const Change& change : transition.changes) add(destination, change.slot, 1);
      add(destination, net.total(), 1);
    }
    effects.end = static_cast<std::uint32_t>(changes_.size());
  }
  for (const std::vector<Mover>& movers : by_count) movers_.append(movers);
  for (std::size_t patch = 0; patch < net.patches; ++patch) {
    for (std::size_t slot = 0; slot < net.width(); ++slot)
      multiples_.append(slot < counts_ ? multiples[patch * counts_ + slot]
                                       : std::vector<std::uint32_t>());
  }
}

}  // namespace epijump
