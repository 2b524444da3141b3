// The functions of math/elementary.hpp and the operations of model/program.hpp, on vectors, with
// the same bits. Highway includes this file once for each instruction set.

#if defined(EPIJUMP_VECTOR_MATH_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef EPIJUMP_VECTOR_MATH_INL
#undef EPIJUMP_VECTOR_MATH_INL
#else
#define EPIJUMP_VECTOR_MATH_INL
#endif

#include <hwy/highway.h>

#include "model/program.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Reals = hn::ScalableTag<double>;
using Words = hn::ScalableTag<std::uint64_t>;
using Real = hn::Vec<Reals>;
using Word = hn::Vec<Words>;
using Mask = hn::Mask<Reals>;
inline constexpr std::size_t vector_lanes = hn::MaxLanes(Reals());

HWY_INLINE Real real(double value) { return hn::Set(Reals(), value); }
HWY_INLINE Word word(std::uint64_t value) { return hn::Set(Words(), value); }
HWY_INLINE Real as_real(Word bits) { return hn::BitCast(Reals(), bits); }
HWY_INLINE Word as_word(Real value) { return hn::BitCast(Words(), value); }
HWY_INLINE Real load(const double* from) { return hn::Load(Reals(), from); }
HWY_INLINE Word load(const std::uint64_t* from) { return hn::Load(Words(), from); }
HWY_INLINE void store(Real value, double* to) { hn::Store(value, Reals(), to); }
HWY_INLINE void store(Word value, std::uint64_t* to) { hn::Store(value, Words(), to); }
HWY_INLINE bool all(Mask mask) { return hn::AllTrue(Reals(), mask); }
HWY_INLINE bool none(Mask mask) { return hn::AllFalse(Reals(), mask); }

/// One bit for each lane.
HWY_INLINE std::uint32_t mask_bits(Mask mask) {
  std::array<std::uint8_t, 8> bytes{};
  hn::StoreMaskBits(Reals(), mask, bytes.data());
  return bytes[0];
}

/// Generator::next.
HWY_INLINE Word next_bits(std::array<Word, 4>& words) {
  const Word result = words[0] + words[3];
  const Word shifted = hn::ShiftLeft<17>(words[1]);
  const Word odd = hn::Xor(words[3], words[1]);
  const Word third = hn::Xor3(words[2], words[0], shifted);
  words[1] = hn::Xor3(words[1], words[2], words[0]);
  words[0] = hn::Xor(words[0], odd);
  words[2] = third;
  words[3] = hn::RotateRight<64 - 45>(odd);
  return result;
}

HWY_INLINE Real one_to_two(Word bits) {
  return as_real(hn::Or(hn::ShiftRight<12>(bits), word(math::one_bits)));
}

HWY_INLINE Mask between(Real x, double low, double high) {
  return hn::And(x >= real(low), x <= real(high));
}

HWY_INLINE Mask in_normal_range(Real x) { return between(x, math::smallest_normal, math::largest); }

/// For the rare arguments that the vector forms do not cover.
HWY_NOINLINE inline Real lane_by_lane(Op op, Real a, Real b) {
  HWY_ALIGN std::array<double, vector_lanes> left{};
  HWY_ALIGN std::array<double, vector_lanes> right{};
  store(a, left.data());
  store(b, right.data());
  for (std::size_t lane = 0; lane < vector_lanes; ++lane)
    left[lane] = apply(op, left[lane], right[lane]);
  return load(left.data());
}

/// Returns m, between the roots of 1/2 and 2, such that x = m * 2^exponent.
HWY_INLINE Real split_for_log(Real x, Real& exponent) {
  const Word bits = as_word(x) + word(math::one_bits - math::root_half_bits);
  exponent = as_real(hn::Or(hn::ShiftRight<52>(bits), as_word(real(0x1p52)))) - real(0x1p52 + 1023);
  return as_real(hn::And(bits, word(math::mantissa_mask)) + word(math::root_half_bits));
}

HWY_INLINE Real log_normal_range(Real x) {
  Real exponent;
  const Real m = split_for_log(x, exponent);
  const Real s = (m - real(1)) / (m + real(1));
  const Real z = s * s;
  Real sum = real(math::log_series[5]);
  for (std::size_t n = 5; n-- > 0;) sum = sum * z + real(math::log_series[n]);
  return exponent * real(std::numbers::ln2) + s * (sum * z + real(2));
}

HWY_INLINE Real log(Real x) {
  return all(in_normal_range(x)) ? log_normal_range(x) : lane_by_lane(Op::Log, x, x);
}

HWY_INLINE Real exp(Real x) {
  if (!all(hn::Abs(x) <= real(math::exp_range))) return lane_by_lane(Op::Exp, x, x);
  const Real shifted = x * real(std::numbers::log2e) + real(math::round_shift);
  const Real k = shifted - real(math::round_shift);
  const Real r = (x - k * real(math::ln2_high)) - k * real(math::ln2_low);
  const Real z = r * r;
  Real even = real(math::inverse_factorial[12]);
  Real odd = real(math::inverse_factorial[13]);
  for (std::size_t n = 12; n > 0; n -= 2) {
    even = even * z + real(math::inverse_factorial[n - 2]);
    odd = odd * z + real(math::inverse_factorial[n - 1]);
  }
  return (even + odd * r) * as_real(hn::ShiftLeft<52>(as_word(shifted)) + word(math::one_bits));
}

HWY_INLINE Real escape_hazard(Real q) {
  const Real z = q * q;
  const Real series = q + z * ((real(0.5) + q * real(1.0 / 3)) + z * (real(0.25) + q * real(0.2)));
  const Mask small = hn::Abs(q) < real(math::escape_series_range);
  if (all(small)) return series;
  const Real rest = real(1) - q;
  if (!all(in_normal_range(rest))) return lane_by_lane(Op::Escape, q, q);
  return hn::IfThenElse(small, series, ((rest - real(1)) + q) / rest - log_normal_range(rest));
}

HWY_INLINE Real whole_power(Real x, Real n) {
  Real product = real(1);
  while (!none(n > real(0))) {
    const Real half = hn::Floor(n * real(0.5));
    product = hn::IfThenElse(half + half < n, product * x, product);
    x = x * x;
    n = half;
  }
  return product;
}

HWY_INLINE Real pow(Real x, Real y) {
  const Mask whole =
      hn::And(hn::And(y >= real(0), y <= real(math::largest_whole_power)), y == hn::Floor(y));
  if (all(whole)) return whole_power(x, y);
  const Mask vanishes = hn::And(x == real(0), y > real(0));
  if (!none(whole) || !all(hn::Or(vanishes, in_normal_range(x))))
    return lane_by_lane(Op::Power, x, y);
  return hn::IfThenZeroElse(vanishes,
                            exp(y * log_normal_range(hn::IfThenElse(vanishes, real(1), x))));
}

template <Op Operation>
HWY_INLINE Real apply_to(Real a, Real b) {
  if constexpr (Operation == Op::Add) return a + b;
  if constexpr (Operation == Op::Subtract) return a - b;
  if constexpr (Operation == Op::Multiply) return a * b;
  if constexpr (Operation == Op::Divide) return a / b;
  if constexpr (Operation == Op::Share) return hn::IfThenElseZero(b > real(0), a / b);
  if constexpr (Operation == Op::Gate) return hn::IfThenZeroElse(a == real(0), b);
  if constexpr (Operation == Op::Min) return hn::IfThenElse(hn::Or(a < b, hn::IsNaN(a)), a, b);
  if constexpr (Operation == Op::Max) return hn::IfThenElse(hn::Or(b < a, hn::IsNaN(a)), a, b);
  if constexpr (Operation == Op::Less) return hn::IfThenElseZero(a < b, real(1));
  if constexpr (Operation == Op::LessEqual) return hn::IfThenElseZero(a <= b, real(1));
  if constexpr (Operation == Op::Equal) return hn::IfThenElseZero(a == b, real(1));
  if constexpr (Operation == Op::Abs) return hn::Abs(a);
  if constexpr (Operation == Op::Floor) return hn::Floor(a);
  if constexpr (Operation == Op::Sqrt) return hn::Sqrt(a);
  if constexpr (Operation == Op::Exp) return exp(a);
  if constexpr (Operation == Op::Log) return log(a);
  if constexpr (Operation == Op::Escape) return escape_hazard(a);
  if constexpr (Operation == Op::Power) return pow(a, b);
}

template <Op Operation, class Width>
HWY_INLINE void apply_to_array(double* result, const double* a, const double* b, Width width) {
  const std::size_t end = width;
#pragma GCC unroll 4
  for (std::size_t at = 0; at < end; at += vector_lanes) {
    store(apply_to<Operation>(load(a + at), load(b + at)), result + at);
  }
}

/// Where no power is whole, the logarithms and the exponentials take a loop each, so that the
/// processor can overlap their long chains.
HWY_INLINE void raise_array(double* result, const double* x, const double* y, std::size_t width) {
  Mask usual = real(0) == real(0);
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    const Real power = load(y + at);
    const Mask vanishes = hn::And(load(x + at) == real(0), power > real(0));
    usual = hn::And(usual, hn::AndNot(power == hn::Floor(power),
                                      hn::Or(vanishes, in_normal_range(load(x + at)))));
  }
  if (!all(usual)) return apply_to_array<Op::Power>(result, x, y, width);
  const Real log_of_zero = real(-math::infinity);
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    const Real base = load(x + at);
    store(hn::IfThenElse(base == real(0), log_of_zero, load(y + at) * log_normal_range(base)),
          result + at);
  }
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    const Mask vanishes = load(result + at) == log_of_zero;
    store(hn::IfThenZeroElse(vanishes, exp(hn::IfThenZeroElse(vanishes, load(result + at)))),
          result + at);
  }
}

template <class Width>
HWY_NOINLINE void apply_long(Op op, double* result, const double* a, const double* b, Width width) {
  switch (op) {
    case Op::Exp: return apply_to_array<Op::Exp>(result, a, b, width);
    case Op::Log: return apply_to_array<Op::Log>(result, a, b, width);
    case Op::Escape: return apply_to_array<Op::Escape>(result, a, b, width);
    case Op::Power: return raise_array(result, a, b, width);
    default:
      for (std::size_t lane = 0; lane < width; ++lane)
        result[lane] = apply_slow(op, a[lane], b[lane]);
  }
}

/// `Width` is a number, or a type that stands for one.
template <class Width>
HWY_INLINE void execute_arrays(const Program& program, double* slots, Width width) {
  for (const Instruction& step : program) {
    double* result = slots + step.result * width;
    const double* a = slots + step.a * width;
    const double* b = slots + step.b * width;
    switch (step.op) {
      case Op::Add: apply_to_array<Op::Add>(result, a, b, width); break;
      case Op::Subtract: apply_to_array<Op::Subtract>(result, a, b, width); break;
      case Op::Multiply: apply_to_array<Op::Multiply>(result, a, b, width); break;
      case Op::Divide: apply_to_array<Op::Divide>(result, a, b, width); break;
      case Op::Share: apply_to_array<Op::Share>(result, a, b, width); break;
      case Op::Gate: apply_to_array<Op::Gate>(result, a, b, width); break;
      case Op::Min: apply_to_array<Op::Min>(result, a, b, width); break;
      case Op::Max: apply_to_array<Op::Max>(result, a, b, width); break;
      case Op::Less: apply_to_array<Op::Less>(result, a, b, width); break;
      case Op::LessEqual: apply_to_array<Op::LessEqual>(result, a, b, width); break;
      case Op::Equal: apply_to_array<Op::Equal>(result, a, b, width); break;
      case Op::Abs: apply_to_array<Op::Abs>(result, a, b, width); break;
      case Op::Floor: apply_to_array<Op::Floor>(result, a, b, width); break;
      case Op::Sqrt: apply_to_array<Op::Sqrt>(result, a, b, width); break;
      default: apply_long(step.op, result, a, b, width);
    }
  }
}

template <std::size_t Vectors>
HWY_INLINE void execute_lanes(const Program& program, double* slots) {
  execute_arrays(program, slots, std::integral_constant<std::size_t, Vectors * vector_lanes>());
}

}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
