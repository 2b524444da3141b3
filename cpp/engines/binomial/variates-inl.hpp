// The keys of variates.hpp on vectors, with the same bits. Highway includes this file once for
// each instruction set.

#if defined(EPIJUMP_BINOMIAL_VARIATES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef EPIJUMP_BINOMIAL_VARIATES_INL
#undef EPIJUMP_BINOMIAL_VARIATES_INL
#else
#define EPIJUMP_BINOMIAL_VARIATES_INL
#endif

#include "engines/binomial/variates.hpp"
#include "engines/lanes/vector_math-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {

/// The top 31 bits are those of Generator::mix.
HWY_INLINE Word nearly_mixed(Word x) {
  x = hn::Xor(x, hn::ShiftRight<30>(x)) * word(0xbf58476d1ce4e5b9);
  return hn::Xor(x, hn::ShiftRight<27>(x)) * word(0x94d049bb133111eb);
}

HWY_INLINE Word mix_bits(Word x) {
  x = nearly_mixed(x);
  return hn::Xor(x, hn::ShiftRight<31>(x));
}

/// Generator::next, which is the first patch's key, for generators whose words are `stride` apart.
HWY_INLINE Word next_key(std::uint64_t* random, std::size_t stride) {
  std::array words{load(random), load(random + stride), load(random + 2 * stride),
                   load(random + 3 * stride)};
  const Word key = next_bits(words);
#pragma GCC unroll 4
  for (std::size_t w = 0; w < 4; ++w) store(words[w], random + w * stride);
  return key;
}

/// math::cos between 0 and pi.
HWY_INLINE Real cos_of_half_turn(Real x) {
  const Real k =
      (x * real(2 / std::numbers::pi) + real(math::round_shift)) - real(math::round_shift);
  const Real r = ((x - k * real(0x1.921fb54p+0)) - k * real(0x1.10b46118p-30)) -
                 k * real(0x1.313198a2e037p-61);
  const Mask odd = k == real(1);
  const Real z = r * r;
  Real sum = real(0);
  for (std::size_t n = 18; n > 0; n -= 2) {
    sum = hn::IfThenElse(odd, real(math::inverse_factorial[n - 1]),
                         real(math::inverse_factorial[n - 2])) -
          sum * z;
  }
  sum = hn::IfThenElse(odd, sum * r, sum);
  return hn::IfThenElse(k > real(0), hn::Neg(sum), sum);
}

/// For the few cells of an array that vector code has left to scalar code.
template <class Tag, class Settle>
HWY_INLINE void for_each_negative(Tag tag, const hn::TFromD<Tag>* cells, std::size_t width,
                                  Settle settle) {
  constexpr std::size_t lanes = hn::MaxLanes(Tag());
  for (std::size_t first = 0; first < width; first += 64) {
    std::uint64_t marked = 0;
#pragma GCC unroll 4
    for (std::size_t at = std::min(first + 64, width); at > first; at -= lanes) {
      std::array<std::uint8_t, 8> bytes{};
      hn::StoreMaskBits(tag, hn::Load(tag, cells + at - lanes) < hn::Zero(tag), bytes.data());
      marked = marked << lanes | (bytes[0] + std::uint64_t{256} * bytes[1]);
    }
    for (; marked != 0; marked &= marked - 1)
      settle(first + static_cast<std::size_t>(std::countr_zero(marked)));
  }
}

}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
