#include "engines/table/streams.hpp"

#include "simd/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engines/table/streams.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using Words = hn::CappedTag<std::uint64_t, Streams::count / 2>;

/// Generator::next() in each lane.
struct Lanes {
  explicit Lanes(const std::uint64_t* state)
      : a(hn::LoadU(Words(), state)),
        b(hn::LoadU(Words(), state + Streams::count)),
        c(hn::LoadU(Words(), state + 2 * Streams::count)),
        d(hn::LoadU(Words(), state + 3 * Streams::count)) {}

  void store(std::uint64_t* state) const {
    hn::StoreU(a, Words(), state);
    hn::StoreU(b, Words(), state + Streams::count);
    hn::StoreU(c, Words(), state + 2 * Streams::count);
    hn::StoreU(d, Words(), state + 3 * Streams::count);
  }

  hn::Vec<Words> next() {
    const auto word = a + d;
    const auto shifted = hn::ShiftLeft<17>(b);
    c = c ^ a;
    d = d ^ b;
    b = b ^ c;
    a = a ^ d;
    c = c ^ shifted;
    d = hn::RotateRight<19>(d);
    return word;
  }

  void draw(std::uint64_t* words) { hn::StoreU(next(), Words(), words); }
  void draw(double* uniforms) {
    const hn::Rebind<double, Words> tag;
    const auto bits = hn::ShiftRight<12>(next()) | hn::Set(Words(), math::one_bits);
    hn::StoreU(hn::BitCast(tag, bits) - hn::Set(tag, Generator::just_below_one), tag, uniforms);
  }

  hn::Vec<Words> a, b, c, d;
};

/// Two vectors go side by side, since each alone would wait on its own last step.
template <class Item>
void draw(std::uint64_t* state, Item* items, std::size_t size) {
  const std::size_t lanes = hn::Lanes(Words());
  for (std::size_t first = 0; first < Streams::count; first += 2 * lanes) {
    Lanes one(state + first);
    Lanes other(state + first + lanes);
    for (std::size_t turn = 0; turn < size; turn += Streams::count) {
      one.draw(items + turn + first);
      other.draw(items + turn + first + lanes);
    }
    one.store(state + first);
    other.store(state + first + lanes);
  }
}

void draw_words(std::uint64_t* state, std::uint64_t* words, std::size_t size) {
  draw(state, words, size);
}

void draw_uniforms(std::uint64_t* state, double* uniforms, std::size_t size) {
  draw(state, uniforms, size);
}

}  // namespace
}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace epijump {

Streams::Streams()
    : draw_words_(EPIJUMP_SELECTED(draw_words)), draw_uniforms_(EPIJUMP_SELECTED(draw_uniforms)) {}

void Streams::set(std::size_t stream, const Generator& random) {
  for (std::size_t word = 0; word < 4; ++word) words_[word * count + stream] = random.words[word];
}

void Streams::seed(Generator& random) {
  for (std::size_t stream = 0; stream < count; ++stream) set(stream, random.fork());
}

void Streams::save(Writer& writer) const {
  for (std::size_t stream = 0; stream < count; ++stream) {
    for (std::size_t word = 0; word < 4; ++word) writer.word(words_[word * count + stream]);
  }
}

void Streams::load(Reader& reader) {
  for (std::size_t stream = 0; stream < count; ++stream) set(stream, reader.generator());
}

}  // namespace epijump
#endif
