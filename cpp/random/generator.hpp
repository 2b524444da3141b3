#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "math/elementary.hpp"

namespace epijump {

/// xoshiro256+ (Blackman and Vigna 2021). Only its top 52 bits are used, as its authors advise.
struct Generator {
  static constexpr std::uint64_t golden = 0x9e3779b97f4a7c15;

  std::array<std::uint64_t, 4> words{1, 2, 3, 4};

  /// The map from (seed, stream) to states is one to one, and each word depends on both.
  static Generator seeded(std::uint64_t seed, std::uint64_t stream) {
    const std::uint64_t key = mix(seed + golden);
    const std::uint64_t first = mix(key + stream * golden);
    const std::uint64_t second = mix(first ^ std::rotl(key, 29));
    return {{first, second, mix(second + golden), mix(first + second + golden)}};
  }

  /// An independent generator, seeded from this one.
  Generator fork() {
    const std::uint64_t seed = next();
    return seeded(seed, next());
  }

  std::uint64_t next() {
    const std::uint64_t result = words[0] + words[3];
    const std::uint64_t shifted = words[1] << 17U;
    words[2] ^= words[0];
    words[3] ^= words[1];
    words[1] ^= words[2];
    words[0] ^= words[3];
    words[2] ^= shifted;
    words[3] = std::rotl(words[3], 45);
    return result;
  }

  /// Undoes `steps` calls of next(), so that numbers drawn ahead need not be saved.
  void rewind(std::size_t steps) {
    for (; steps > 0; --steps) {
      words[3] = std::rotr(words[3], 45);
      words[0] ^= words[3];
      const std::uint64_t folded = words[1] ^ words[2];  // old ^ (old << 17)
      const std::uint64_t old = folded ^ (folded << 17U) ^ (folded << 34U) ^ (folded << 51U);
      words[2] = words[1] ^ old ^ words[0];
      words[1] = old;
      words[3] ^= old;
    }
  }

  static constexpr double just_below_one = 1 - 0x1p-53;
  static double one_to_two(std::uint64_t bits) {
    return std::bit_cast<double>((bits >> 12U) | math::one_bits);
  }

  /// In [0, 1).
  double uniform() { return one_to_two(next()) - 1; }
  /// In (0, 1).
  double open_uniform() { return one_to_two(next()) - just_below_one; }
  double exponential() { return -math::log_normal_range(open_uniform()); }
  /// In 0 .. bound - 1.
  std::size_t below(std::size_t bound) {
    return static_cast<std::size_t>(uniform() * static_cast<double>(bound));
  }

  /// The finaliser of SplitMix64 (Steele, Lea and Flood 2014).
  static std::uint64_t mix(std::uint64_t x) {
    x = (x ^ (x >> 30U)) * 0xbf58476d1ce4e5b9;
    x = (x ^ (x >> 27U)) * 0x94d049bb133111eb;
    return x ^ (x >> 31U);
  }
};

}  // namespace epijump
