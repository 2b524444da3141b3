#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "frozen/constants.hpp"
#include "math/elementary.hpp"

namespace epijump {

/// The members of a compartment and when each entered. Ids are reused, so they stay small.
struct Roster {
  std::vector<double> entered;  // by id; NaN for an unused one
  std::vector<std::uint32_t> unused;

  [[nodiscard]] std::size_t size() const { return entered.size() - unused.size(); }
  [[nodiscard]] bool holds(std::uint32_t id) const { return !std::isnan(entered[id]); }
  /// Whether so many ids are unused that the members should be given new ones.
  [[nodiscard]] bool sparse() const { return unused.size() > frozen::most_unused_ids(size()); }

  std::uint32_t add(double time) {
    if (unused.empty()) {
      entered.push_back(time);
      return static_cast<std::uint32_t>(entered.size() - 1);
    }
    const std::uint32_t id = unused.back();
    unused.pop_back();
    entered[id] = time;
    return id;
  }

  void remove(std::uint32_t id) {
    entered[id] = math::not_a_number;
    unused.push_back(id);
  }

  /// There must be a member.
  template <class Random>
  std::uint32_t anyone(Random& random) const {
    while (true) {
      const auto id = static_cast<std::uint32_t>(random.below(entered.size()));
      if (holds(id)) return id;
    }
  }
};

}  // namespace epijump
