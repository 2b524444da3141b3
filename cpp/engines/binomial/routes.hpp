#pragma once

#include <array>
#include <span>

#include "engines/binomial/variates.hpp"
#include "model/program.hpp"

namespace epijump {

/// Shares those who have left a patch among the routes of a move, and calls arrive(route, count).
/// `shares_upto` are the running sums of the routes' shares. Halving the routes again and again
/// takes few draws, whether the movers are few or many.
template <class Arrive>
void share_among_routes(std::span<const double> shares_upto, double movers, std::uint64_t key,
                        Arrive arrive) {
  struct Part {
    std::size_t first;
    std::size_t end;
    double movers;
    double shares_before;
  };
  keyed::Stream stream{key};
  std::array<Part, 64> waiting;  // NOLINT(*-member-init): a stack
  waiting[0] = {0, shares_upto.size(), movers, 0};
  for (std::size_t parts = 1; parts > 0;) {
    const auto [first, end, count, before] = waiting[--parts];
    if (count == 0) continue;
    if (end - first == 1) {
      arrive(first, count);
      continue;
    }
    const std::size_t middle = (first + end) / 2;
    const double split = shares_upto[middle - 1];
    const double early = binomial_law::draw(
        stream, count, apply(Op::Share, split - before, shares_upto[end - 1] - before));
    waiting[parts++] = {middle, end, count - early, split};
    waiting[parts++] = {first, middle, early, before};
  }
}

}  // namespace epijump
