#pragma once

// The arithmetic of a RandomWalk. A step is a pure function of a replicate's key and of a salt that
// is the same for all replicates, and nothing here branches on a random number. So vector code can
// repeat it bit for bit, with a key in each lane.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <numbers>

#include "math/instants.hpp"
#include "model/random_walk.hpp"
#include "random/generator.hpp"

namespace epijump::walk_steps {

inline constexpr std::uint64_t key_mask = 0x5851f42d4c957f2d;

/// Of a replicate whose generator has just been seeded. It takes no number from that.
inline std::uint64_t key_of(const Generator& random) {
  return Generator::mix(random.words[2] ^ key_mask);
}

/// The place of the part of a step that all patches share. Any other place is a patch.
inline constexpr std::uint64_t all_patches = ~std::uint64_t{0};

inline std::uint64_t salt(const RandomWalk& walk, std::uint64_t knot, std::uint64_t place) {
  if (place < walk.leaders.size()) place = walk.leaders[place];
  return Generator::mix(Generator::mix(walk.stream + knot * Generator::golden) +
                        place * Generator::golden);
}

/// Box and Muller's, from two numbers of SplitMix64. `start` is a key plus a salt.
inline double normal(std::uint64_t start) {
  const auto uniform = [](std::uint64_t word) {
    return Generator::one_to_two(Generator::mix(word)) - Generator::just_below_one;
  };
  const double radius = std::sqrt(-2 * math::log_normal_range(uniform(start)));
  return radius * math::cos(std::numbers::pi * uniform(start + Generator::golden));
}

/// The standard normal step that a patch takes at a knot. Both branches agree where `shared` is 0.
inline double step(std::uint64_t key, const RandomWalk& walk, std::uint64_t knot, std::size_t patch,
                   double shared) {
  const double own = normal(key + salt(walk, knot, patch));
  if (shared == 0) return own;
  const double common = normal(key + salt(walk, knot, all_patches));
  return std::sqrt(shared) * common + std::sqrt(1 - shared) * own;
}

inline double next_offset(double offset, double memory, double sd, double step) {
  return memory * offset + sd * step;
}

/// The parameter's value, which is exactly the level at an offset of 0.
inline double shifted(Scale scale, double level, double offset) {
  if (scale == Scale::Linear) return level + offset;
  const double grown = level * math::exp(std::clamp(offset, -math::exp_range, math::exp_range));
  return scale == Scale::Log ? grown : grown / (grown + (1 - level));
}

/// The inverse of shifted(), but for rounding.
inline double offset_of(Scale scale, double level, double value) {
  if (scale == Scale::Linear) return value - level;
  const double ratio = value / level;
  return math::log(scale == Scale::Log ? ratio : ratio * ((1 - level) / (1 - value)));
}

/// Knot 0 is the origin, where no step is taken.
inline Due knot_time(const RandomWalk& walk, double origin, std::uint64_t knot) {
  const double time = origin + static_cast<double>(knot) * walk.every;
  return {time, slack_of(time, origin, walk.every)};
}

inline bool is_reached(Due knot, double time) { return knot.time <= time || knot.stands_for(time); }

/// The first knot that is not reached at `time`.
inline std::uint64_t knot_after(const RandomWalk& walk, double origin, double time) {
  auto knot = static_cast<std::uint64_t>(std::max((time - origin) / walk.every, 1.0));
  while (is_reached(knot_time(walk, origin, knot), time)) ++knot;
  return knot;
}

}  // namespace epijump::walk_steps
