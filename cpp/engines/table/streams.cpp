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
using Words = hn::CappedTag<std::uint64_t, Streams::count>;

/// Generator::next() in each lane.
template <class Item>
void draw(std::uint64_t* state, Item* items, std::size_t size) {
  const Words tag;
  const hn::Rebind<Item, Words> item_tag;
  constexpr std::size_t count = Streams::count;
  for (std::size_t first = 0; first < count; first += hn::Lanes(tag)) {
    auto a = hn::LoadU(tag, state + first);
    auto b = hn::LoadU(tag, state + first + count);
    auto c = hn::LoadU(tag, state + first + 2 * count);
    auto d = hn::LoadU(tag, state + first + 3 * count);
    for (std::size_t turn = 0; turn < size; turn += count) {
      const auto word = a + d;
      const auto shifted = hn::ShiftLeft<17>(b);
      c = c ^ a;
      d = d ^ b;
      b = b ^ c;
      a = a ^ d;
      c = c ^ shifted;
      d = hn::RotateRight<19>(d);
      if constexpr (std::is_same_v<Item, double>) {
        const auto bits = hn::ShiftRight<12>(word) | hn::Set(tag, math::one_bits);
        hn::StoreU(hn::BitCast(item_tag, bits) - hn::Set(item_tag, Generator::just_below_one),
                   item_tag, items + turn + first);
      } else {
        hn::StoreU(word, item_tag, items + turn + first);
      }
    }
    hn::StoreU(a, tag, state + first);
    hn::StoreU(b, tag, state + first + count);
    hn::StoreU(c, tag, state + first + 2 * count);
    hn::StoreU(d, tag, state + first + 3 * count);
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
