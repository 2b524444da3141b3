#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "model/net.hpp"

namespace epijump {

/// A net's transitions, sorted by how the Euler-multinomial scheme draws them (Bretó, He, Ionides
/// and King 2009).
struct Scheme {
  /// The transitions that compete for the members of one compartment.
  struct Exits {
    Slot source;
    std::vector<std::uint32_t> transitions;
  };

  /// A firing needs so many in a count, and lowers it by `taken`.
  struct Need {
    Slot count;
    double needed;
    double taken;
  };

  /// Any other transition. Its firings are Poisson, cut to what those before it have left.
  struct Other {
    std::uint32_t transition;
    std::vector<Need> needs;
  };

  /// Hazards are capped, so that their sum is finite.
  static constexpr double largest_hazard = 0x1p900;
  static constexpr double largest_noise = 1e100;

  explicit Scheme(const Net& compiled);

  /// One patch's share in a step. Arrays are by count or by transition.
  struct Patch {
    std::uint64_t key;
    double length;
    const double* counts;
    const double* rates;
    const double* noises;
    double* firings;
  };

  /// Draws the firings. `scratch` has room for the counts and twice the transitions.
  void draw(const Patch& patch, std::span<double> scratch) const;

  const Net& net;
  std::vector<Exits> exits;
  std::vector<Other> others;
  std::vector<std::uint32_t> noisy;
  bool cuts = false;  // some other transition has needs
};

}  // namespace epijump
