#pragma once

#include <algorithm>
#include <vector>

#include "model/net.hpp"

namespace epijump {

/// The terms of the direct method's total rate: every lower bound, then the gaps of timed rates.
inline std::vector<Term> direct_terms(const Net& net) {
  std::vector<Term> terms;
  terms.reserve(2 * net.transitions.size());
  for (const Transition& transition : net.transitions) terms.push_back(transition.lower);
  for (const Transition& transition : net.transitions) {
    if (transition.timed) terms.push_back(transition.gap);
  }
  return terms;
}

/// The most that one firing adds to the total count.
inline double largest_growth(const Net& net) {
  double growth = 0;
  for (const Transition& transition : net.transitions) growth = std::max(growth, transition.growth);
  return growth;
}

}  // namespace epijump
