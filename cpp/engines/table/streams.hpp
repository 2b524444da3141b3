#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "state/archive.hpp"

namespace epijump {

/// Sixteen Generators that take turns, so that vector code of any width gives the same numbers.
/// Each call draws a whole number of turns, for which its array must have room.
class Streams {
 public:
  static constexpr std::size_t count = 16;

  Streams();

  void seed(Generator& random);
  void draw(std::uint64_t* words, std::size_t size) { draw_words_(words_.data(), words, size); }
  /// In (0, 1).
  void draw(double* uniforms, std::size_t size) { draw_uniforms_(words_.data(), uniforms, size); }

  void save(Writer& writer) const;
  void load(Reader& reader);

 private:
  void set(std::size_t stream, const Generator& random);

  std::array<std::uint64_t, 4 * count> words_{};  // [word][stream]
  void (*draw_words_)(std::uint64_t*, std::uint64_t*, std::size_t);
  void (*draw_uniforms_)(std::uint64_t*, double*, std::size_t);
};

}  // namespace epijump
