// The functions of variates.hpp on vectors, with the same bits. Highway includes this file once for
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

HWY_INLINE Word mix_bits(Word x) {
  x = hn::Xor(x, hn::ShiftRight<30>(x)) * word(0xbf58476d1ce4e5b9);
  x = hn::Xor(x, hn::ShiftRight<27>(x)) * word(0x94d049bb133111eb);
  return hn::Xor(x, hn::ShiftRight<31>(x));
}

/// Generator::next for generators whose words are `stride` apart, and keyed::patch_key of that for
/// the first patch.
HWY_INLINE Word next_key(std::uint64_t* random, std::size_t stride) {
  const Word a = load(random);
  const Word b = load(random + stride);
  const Word c = hn::Xor(load(random + 2 * stride), a);
  const Word d = load(random + 3 * stride);
  const Word folded = hn::Xor(d, b);
  store(hn::Xor(a, folded), random);
  store(hn::Xor(b, c), random + stride);
  store(hn::Xor(c, hn::ShiftLeft<17>(b)), random + 2 * stride);
  store(hn::RotateRight<19>(folded), random + 3 * stride);
  return mix_bits(a + d);
}

/// Moves the keys on, as keyed::Stream does.
HWY_INLINE Real open_uniform(Word& key) {
  key = key + word(keyed::Stream::stride);
  return one_to_two(mix_bits(key)) - real(Generator::just_below_one);
}

HWY_INLINE Real chance_of_leaving(Real hazard) {
  const Real z = hazard * hazard;
  Real odd = real(math::inverse_factorial[keyed::leaving_series_terms - 1]);
  Real even = real(math::inverse_factorial[keyed::leaving_series_terms]);
  for (std::size_t n = keyed::leaving_series_terms - 2; n > 0; n -= 2) {
    odd = odd * z + real(math::inverse_factorial[n - 1]);
    even = even * z + real(math::inverse_factorial[n]);
  }
  const Real series = hazard * (odd - hazard * even);
  const Truth large = hazard >= real(keyed::leaving_series_range);
  if (none(large)) return series;
  return hn::IfThenElse(large, real(1) - exp(hn::Neg(hn::Min(hazard, real(math::exp_range)))),
                        series);
}

/// math::cos between 0 and pi.
HWY_INLINE Real cos_of_half_turn(Real x) {
  const Real k =
      (x * real(2 / std::numbers::pi) + real(math::round_shift)) - real(math::round_shift);
  const Real r = ((x - k * real(0x1.921fb54p+0)) - k * real(0x1.10b46118p-30)) -
                 k * real(0x1.313198a2e037p-61);
  const Truth odd = k == real(1);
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

HWY_INLINE Real gamma_variate(Word key, Real shape) {
  const Real first = open_uniform(key);
  const Truth small = shape < real(1);
  Real boost = real(1);
  if (!none(small)) {
    const Real power = hn::IfThenElseZero(small, log_normal_range(first) / shape);
    const Real lowest = real(-math::exp_range);
    boost = hn::IfThenZeroElse(power < lowest, exp(hn::Max(power, lowest)));
  }
  const Real d = hn::IfThenElse(small, shape + real(1), shape) - real(1.0 / 3);
  const Real c = real(1) / hn::Sqrt(real(9) * d);
  Real root = real(0);  // until a lane is accepted
  while (true) {
    const Real radius = hn::Sqrt(real(-2) * log_normal_range(open_uniform(key)));
    const Real x = radius * cos_of_half_turn(real(std::numbers::pi) * open_uniform(key));
    const Real u = open_uniform(key);
    const Truth hopeful = hn::And(root == real(0), c * x > real(-1));
    const Real w = hn::IfThenElseZero(hopeful, c * x);
    const Real z = x * x;
    Truth accepted = u < real(1) - real(0.0331) * z * z;
    if (!none(hn::AndNot(accepted, hopeful))) {
      const Real bend = w * (real(3) + w * (real(3) + w)) + real(3) * escape_hazard(hn::Neg(w));
      accepted = hn::Or(accepted, log_normal_range(u) < real(0.5) * z - d * bend);
    }
    root = hn::IfThenElse(hn::And(hopeful, accepted), real(1) + w, root);
    if (none(root == real(0))) return boost * d * (root * root * root);
  }
}

HWY_INLINE Real noisy_exposure(Word key, Real length, Real noise) {
  const Real shape = length / (noise * noise);
  const Truth varies = shape < real(keyed::steady_shape);
  if (none(varies)) return length;
  const Real drawn = gamma_variate(key, hn::IfThenElse(varies, shape, real(1)));
  return hn::IfThenElse(varies, noise * noise * drawn, length);
}

}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
