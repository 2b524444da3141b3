// Guesses an array of binomial variates in single precision, and tells which guesses are
// sure to be what keyed::binomial gives. Rounding decides only which are left in doubt, so unlike
// other code this may fuse multiplies and adds. Highway includes this file once for each
// instruction set.

#if defined(EPIJUMP_GUESSED_VARIATES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef EPIJUMP_GUESSED_VARIATES_INL
#undef EPIJUMP_GUESSED_VARIATES_INL
#else
#define EPIJUMP_GUESSED_VARIATES_INL
#endif

#include "engines/binomial/cells.hpp"
#include "engines/binomial/variates-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {

using Floats = hn::ScalableTag<float>;
using Float = hn::Vec<Floats>;
using FloatBits = hn::RebindToSigned<Floats>;
using FloatMask = hn::Mask<Floats>;
inline constexpr std::size_t float_lanes = hn::MaxLanes(Floats());

HWY_INLINE Float single(double value) { return hn::Set(Floats(), static_cast<float>(value)); }
HWY_INLINE Float load(const float* from) { return hn::Load(Floats(), from); }
HWY_INLINE void store(Float value, float* to) { hn::Store(value, Floats(), to); }
HWY_INLINE void narrow(Real value, float* to) {
  const hn::Rebind<float, Reals> half;
  hn::Store(hn::DemoteTo(half, value), half, to);
}
HWY_INLINE Real widened(const float* from) {
  return hn::PromoteTo(Reals(), hn::Load(hn::Rebind<float, Reals>(), from));
}

template <class... Higher>
HWY_INLINE Float polynomial(Float x, double lowest, Higher... higher) {
  if constexpr (sizeof...(higher) == 0) {
    return single(lowest);
  } else {
    return hn::MulAdd(polynomial(x, higher...), x, single(lowest));
  }
}

/// (exp(x) - 1) / x, for |x| up to ln(2) / 2.
HWY_INLINE Float exp_slope(Float x) {
  return hn::MulAdd(polynomial(x * x, 1.0 / 2, 1.0 / 24, 1.0 / 720), x,
                    polynomial(x * x, 1, 1.0 / 6, 1.0 / 120, 1.0 / 5040));
}

/// exp(-x) and 1 - exp(-x), for x from 0 up. The first is no less than exp(-80).
HWY_INLINE std::array<Float, 2> with_reduction(Float x) {
  x = hn::Min(x, single(80));
  const Float shifted = hn::MulAdd(x, single(-std::numbers::log2e), single(0x1.8p23 + 127));
  const Float k = shifted - single(0x1.8p23 + 127);
  const Float r = hn::NegMulAdd(k, single(std::numbers::ln2 - 0.693359375),
                                hn::NegMulAdd(k, single(0.693359375), hn::Neg(x)));
  const Float scale = hn::BitCast(Floats(), hn::ShiftLeft<23>(hn::BitCast(FloatBits(), shifted)));
  const Float change = scale * r * exp_slope(r);
  return {scale + change, (single(1) - scale) - change};
}

/// The same, but quicker for the usual hazards.
HWY_INLINE std::array<Float, 2> survival_and_chance(Float x) {
  if (hn::AllTrue(Floats(), x < single(std::numbers::ln2 / 2))) {
    const Float chance = x * exp_slope(hn::Neg(x));
    return {single(1) - chance, chance};
  }
  return with_reduction(x);
}

/// ln((1 + s) / (1 - s)), for |s| up to 1/3.
HWY_INLINE Float log_of_ratio(Float s) {
  return s * polynomial(s * s, 2, 2.0 / 3, 2.0 / 5, 2.0 / 7, 2.0 / 9, 2.0 / 11, 2.0 / 13);
}

/// The normal quantile at (1 + centred) / 2 is within 6e-6 while |centred| is at most this. It is a
/// Chebyshev fit in -ln(1 - centred^2) - 5/2, a variable that Giles (2010) proposed.
inline constexpr double widest_centred = 0.9966;

HWY_INLINE Float quantile_variable(Float centred) {
  const FloatBits whole;
  const auto root_half = hn::Set(whole, 0x3f3504f3);
  const auto bits = hn::BitCast(whole, (single(1) - centred) * (single(1) + centred)) - root_half;
  const Float m = hn::BitCast(Floats(), hn::And(bits, hn::Set(whole, 0x7fffff)) + root_half);
  const Float s = (m - single(1)) / (m + single(1));
  const Float exponent = hn::ConvertTo(Floats(), hn::ShiftRight<23>(bits));
  return hn::NegMulAdd(s, polynomial(s * s, 2, 2.0 / 3, 2.0 / 5, 2.0 / 7),
                       hn::NegMulAdd(exponent, single(std::numbers::ln2), single(-2.5)));
}

HWY_INLINE Float normal_quantile(Float centred, Float variable) {
  const Float square = variable * variable;
  const Float even = polynomial(square, 2.123313086779583, -0.005905711294289823,
                                0.0003071812014049097, -4.486285796727755e-06);
  const Float odd = polynomial(square, 0.3488027053235262, -0.0017730682891083593,
                               -6.199391247361216e-06, 4.844032988263604e-07);
  return centred * hn::MulAdd(odd, variable, even);
}

/// The caller fills `trials`, `centred`, and `p` and `q` to within 5e-7 of their size.
class GuessedVariates {
 public:
  explicit GuessedVariates(Cells& cells)
      : width(cells.float_width),
        trials(cells.floats.data()),
        centred(trials + width),
        p(centred + width),
        q(p + width),
        counts(q + width),
        odds_(counts + width),
        masses_(odds_ + width) {}

  /// Fills `counts`, with a negative number for each doubt.
  /// It works on a copy, whose members the compiler need not read again after every store.
  HWY_NOINLINE void make() const { GuessedVariates(*this).guess(); }

  const std::size_t width;
  float* const trials;
  float* const centred;  // twice the uniform variate, less 1
  float* const p;
  float* const q;  // 1 - p
  float* const counts;

 private:
  static HWY_INLINE Float least_variance() { return single(1.001 * quantile::least_variance); }
  [[nodiscard]] HWY_INLINE Float variance(std::size_t at) const {
    return load(trials + at) * load(p + at) * load(q + at);
  }

  HWY_INLINE void guess() {
    Float largest_small = single(-1);
    Float largest = single(0);
    for (std::size_t at = 0; at < width; at += float_lanes) {
      const Float mean = load(trials + at) * hn::Min(load(p + at), load(q + at));
      const Float spread = variance(at);
      largest = hn::IfThenElse(spread > largest, spread, largest);
      largest_small =
          hn::Max(largest_small, hn::IfThenElse(spread < least_variance(), mean, largest_small));
      store(single(-1), counts + at);
    }
    const float mean = hn::GetLane(hn::MaxOfLanes(Floats(), largest_small));
    if (mean >= 0) {
      prepare_walks();
      // One length for the whole array keeps the branch predictable. It leaves under 1% unfinished.
      walk(static_cast<std::size_t>(2.5F + mean + 2.5F * std::sqrt(mean)));
    }
    if (!hn::AllFalse(Floats(), largest >= least_variance())) sum_series();
  }

  /// Sets the odds and the first mass, for the rarer of success and failure.
  HWY_INLINE void prepare_walks() {
    for (std::size_t at = 0; at < width; at += float_lanes) {
      const Float rare = hn::Min(load(p + at), load(q + at));
      store(rare / (single(1) - rare), odds_ + at);
      store(load(trials + at) * log_of_ratio(rare / (single(2) - rare)), masses_ + at);
    }
    for (std::size_t at = 0; at < width; at += float_lanes) {
      const Float first = with_reduction(load(masses_ + at))[0];
      store(hn::IfThenElseZero(variance(at) < least_variance(), first), masses_ + at);
    }
  }

  /// Walks up the masses. The first is exp(-x) with x below 12 and within 1e-6 of its size, and
  /// each of at most 18 further steps is within 1e-6 too. So no sum is out by as much as 4e-5.
  HWY_INLINE void walk(std::size_t terms) {
    static constexpr auto reciprocals = [] {
      std::array<float, 20> values{};
      std::copy_n(binomial_law::reciprocals.begin(), values.size(), values.begin());
      return values;
    }();
    for (std::size_t at = 0; at < width; at += float_lanes) {
      const Float n = load(trials + at);
      const Float odds = load(odds_ + at);
      const Float lead = hn::MulAdd(n, odds, odds);
      const FloatMask mirrored = load(q + at) < load(p + at);
      Float mass = load(masses_ + at);
      Float rest = hn::MulAdd(load(centred + at),
                              hn::IfThenElse(mirrored, single(-0.5), single(0.5)), single(0.5)) -
                   mass;
      Float nearest = hn::Abs(rest);
      auto count = hn::Set(FloatBits(), static_cast<std::int32_t>(terms - 1));
      for (std::size_t term = 0; term + 1 < terms; ++term) {
        count = count + hn::ShiftRight<31>(hn::BitCast(FloatBits(), rest));
        mass = mass * hn::MulSub(lead, hn::Set(Floats(), reciprocals[term]), odds);
        rest = rest - mass;
        nearest = hn::Min(nearest, hn::Abs(rest));
      }
      const Float rare = hn::ConvertTo(Floats(), count);
      // From 2^24 on a difference would be rounded.
      const Float common = hn::IfThenElse(n < single(0x1p24), n - rare, single(-1));
      const FloatMask sure = hn::And(rest<single(0), nearest> single(4e-5));
      store(hn::IfThenElse(sure, hn::IfThenElse(mirrored, common, rare), single(-1)), counts + at);
    }
  }

  /// quantile::series. To the series' own error the margin adds 1e-6 of the mean, since its two
  /// factors are each within 5e-7, and 1e-5 of the deviation, since the normal quantile is within
  /// 6e-6.
  HWY_INLINE void sum_series() {
    // Short loops let the processor overlap their long chains.
    float* const quantiles = masses_;
    float* const inverses = odds_;
    for (std::size_t at = 0; at < width; at += float_lanes)
      store(quantile_variable(load(centred + at)), quantiles + at);
    for (std::size_t at = 0; at < width; at += float_lanes) {
      store(normal_quantile(load(centred + at), load(quantiles + at)), quantiles + at);
      store(single(1) / hn::Sqrt(variance(at)), inverses + at);
    }
    for (std::size_t at = 0; at < width; at += float_lanes) {
      const Float chance = load(p + at);
      const Float pq = chance * load(q + at);
      const Float skew = load(q + at) - chance;
      const Float mean = load(trials + at) * chance;
      const Float spread = variance(at);
      const Float inverse = load(inverses + at);
      const Float deviation = spread * inverse;
      const Float w = load(quantiles + at);
      const Float z = w * w;
      const Float first =
          hn::MulAdd(skew, z * single(1.0 / 6), polynomial(chance, 1.0 / 3, 1.0 / 3));
      const Float second = w * hn::MulAdd(z, polynomial(pq, -1.0 / 72, -2.0 / 72),
                                          polynomial(pq, -2.0 / 72, 14.0 / 72));
      const Float third =
          skew * (single(2) + pq) * polynomial(z, -16.0 / 1620, 7.0 / 1620, 3.0 / 1620);
      const Float guess = mean + hn::MulAdd(hn::MulAdd(third, inverse, second), inverse,
                                            hn::MulAdd(deviation, w, first));
      const Float error =
          polynomial(z * z * z, quantile::error_at_centre, quantile::error_in_tails) *
          (inverse * inverse * inverse);
      const Float margin =
          hn::MulAdd(mean, single(1e-6), hn::MulAdd(deviation, single(1e-5), error));
      const Float count = hn::Floor(guess + margin);
      const FloatMask usable = hn::And(hn::And(spread >= least_variance(), margin < single(0.5)),
                                       hn::Abs(load(centred + at)) <= single(widest_centred));
      store(hn::IfThenElse(hn::And(usable, guess - margin >= count), count, load(counts + at)),
            counts + at);
    }
  }

  float* const odds_;
  float* const masses_;
};

}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
