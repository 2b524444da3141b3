// Guesses a row of binomial variates in single precision, and tells which guesses are sure to be
// what keyed::binomial gives. Rounding decides only which are left in doubt, so unlike other code
// this may fuse multiplies and adds. Highway includes this file once for each instruction set.

#if defined(EPIJUMP_BINOMIAL_BATCH_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef EPIJUMP_BINOMIAL_BATCH_INL
#undef EPIJUMP_BINOMIAL_BATCH_INL
#else
#define EPIJUMP_BINOMIAL_BATCH_INL
#endif

#include "engines/binomial/cells.hpp"
#include "engines/binomial/variates-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {

using Roughs = hn::ScalableTag<float>;
using Rough = hn::Vec<Roughs>;
using RoughBits = hn::RebindToSigned<Roughs>;
using RoughTruth = hn::Mask<Roughs>;
inline constexpr std::size_t rough_lanes = hn::MaxLanes(Roughs());

HWY_INLINE Rough rough(double value) { return hn::Set(Roughs(), static_cast<float>(value)); }
HWY_INLINE Rough load(const float* from) { return hn::Load(Roughs(), from); }
HWY_INLINE void store(Rough value, float* to) { hn::Store(value, Roughs(), to); }
HWY_INLINE void narrow(Real value, float* to) {
  const hn::Rebind<float, Reals> half;
  hn::Store(hn::DemoteTo(half, value), half, to);
}
HWY_INLINE Real widened(const float* from) {
  return hn::PromoteTo(Reals(), hn::Load(hn::Rebind<float, Reals>(), from));
}

template <class... Higher>
HWY_INLINE Rough polynomial(Rough x, double lowest, Higher... higher) {
  if constexpr (sizeof...(higher) == 0) {
    return rough(lowest);
  } else {
    return hn::MulAdd(polynomial(x, higher...), x, rough(lowest));
  }
}

/// (exp(x) - 1) / x, for |x| up to ln(2) / 2.
HWY_INLINE Rough exp_slope(Rough x) {
  return hn::MulAdd(polynomial(x * x, 1.0 / 2, 1.0 / 24, 1.0 / 720), x,
                    polynomial(x * x, 1, 1.0 / 6, 1.0 / 120, 1.0 / 5040));
}

/// exp(-x) and 1 - exp(-x), for x from 0 up. The first is no less than exp(-80).
HWY_INLINE std::array<Rough, 2> with_reduction(Rough x) {
  x = hn::Min(x, rough(80));
  const Rough shifted = hn::MulAdd(x, rough(-std::numbers::log2e), rough(0x1.8p23 + 127));
  const Rough k = shifted - rough(0x1.8p23 + 127);
  const Rough r = hn::NegMulAdd(k, rough(std::numbers::ln2 - 0.693359375),
                                hn::NegMulAdd(k, rough(0.693359375), hn::Neg(x)));
  const Rough scale = hn::BitCast(Roughs(), hn::ShiftLeft<23>(hn::BitCast(RoughBits(), shifted)));
  const Rough change = scale * r * exp_slope(r);
  return {scale + change, (rough(1) - scale) - change};
}

/// The same, but quicker for the usual hazards.
HWY_INLINE std::array<Rough, 2> survival_and_chance(Rough x) {
  if (hn::AllTrue(Roughs(), x < rough(std::numbers::ln2 / 2))) {
    const Rough chance = x * exp_slope(hn::Neg(x));
    return {rough(1) - chance, chance};
  }
  return with_reduction(x);
}

/// ln((1 + s) / (1 - s)), for |s| up to 1/3.
HWY_INLINE Rough log_of_ratio(Rough s) {
  return s * polynomial(s * s, 2, 2.0 / 3, 2.0 / 5, 2.0 / 7, 2.0 / 9, 2.0 / 11, 2.0 / 13);
}

/// The normal quantile at (1 + centred) / 2 is within 6e-6 while |centred| is at most this. It is a
/// Chebyshev fit in -ln(1 - centred^2) - 5/2, a variable that Giles (2010) proposed.
inline constexpr double widest_centred = 0.9966;

HWY_INLINE Rough quantile_variable(Rough centred) {
  const RoughBits whole;
  const auto root_half = hn::Set(whole, 0x3f3504f3);
  const auto bits = hn::BitCast(whole, (rough(1) - centred) * (rough(1) + centred)) - root_half;
  const Rough m = hn::BitCast(Roughs(), hn::And(bits, hn::Set(whole, 0x7fffff)) + root_half);
  const Rough s = (m - rough(1)) / (m + rough(1));
  const Rough exponent = hn::ConvertTo(Roughs(), hn::ShiftRight<23>(bits));
  return hn::NegMulAdd(s, polynomial(s * s, 2, 2.0 / 3, 2.0 / 5, 2.0 / 7),
                       hn::NegMulAdd(exponent, rough(std::numbers::ln2), rough(-2.5)));
}

HWY_INLINE Rough normal_quantile(Rough centred, Rough variable) {
  const Rough square = variable * variable;
  const Rough even = polynomial(square, 2.123313086779583, -0.005905711294289823,
                                0.0003071812014049097, -4.486285796727755e-06);
  const Rough odd = polynomial(square, 0.3488027053235262, -0.0017730682891083593,
                               -6.199391247361216e-06, 4.844032988263604e-07);
  return centred * hn::MulAdd(odd, variable, even);
}

/// The caller fills `trials`, `centred`, and `p` and `q` to within 5e-7 of their size.
class Guesses {
 public:
  explicit Guesses(Cells& cells)
      : width(cells.rough_width),
        trials(cells.roughs.data()),
        centred(trials + width),
        p(centred + width),
        q(p + width),
        counts(q + width),
        odds_(counts + width),
        masses_(odds_ + width) {}

  /// Fills `counts`, with a negative number for each doubt.
  /// It works on a copy, whose members the compiler need not read again after every store.
  HWY_NOINLINE void make() const { Guesses(*this).guess(); }

  const std::size_t width;
  float* const trials;
  float* const centred;  // twice the uniform variate, less 1
  float* const p;
  float* const q;  // 1 - p
  float* const counts;

 private:
  static HWY_INLINE Rough least_variance() { return rough(1.001 * quantile::least_variance); }
  [[nodiscard]] HWY_INLINE Rough variance(std::size_t at) const {
    return load(trials + at) * load(p + at) * load(q + at);
  }

  HWY_INLINE void guess() {
    Rough largest_small = rough(-1);
    Rough largest = rough(0);
    for (std::size_t at = 0; at < width; at += rough_lanes) {
      const Rough mean = load(trials + at) * hn::Min(load(p + at), load(q + at));
      const Rough spread = variance(at);
      largest = hn::IfThenElse(spread > largest, spread, largest);
      largest_small =
          hn::Max(largest_small, hn::IfThenElse(spread < least_variance(), mean, largest_small));
      store(rough(-1), counts + at);
    }
    const float mean = hn::GetLane(hn::MaxOfLanes(Roughs(), largest_small));
    if (mean >= 0) {
      prepare_walks();
      // One length for the row keeps the branch predictable. It leaves under 1% unfinished.
      walk(static_cast<std::size_t>(2.5F + mean + 2.5F * std::sqrt(mean)));
    }
    if (!hn::AllFalse(Roughs(), largest >= least_variance())) sum_series();
  }

  /// Of the rarer of success and failure.
  HWY_INLINE void prepare_walks() {
    for (std::size_t at = 0; at < width; at += rough_lanes) {
      const Rough rare = hn::Min(load(p + at), load(q + at));
      store(rare / (rough(1) - rare), odds_ + at);
      store(load(trials + at) * log_of_ratio(rare / (rough(2) - rare)), masses_ + at);
    }
    for (std::size_t at = 0; at < width; at += rough_lanes) {
      const Rough first = with_reduction(load(masses_ + at))[0];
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
    for (std::size_t at = 0; at < width; at += rough_lanes) {
      const Rough n = load(trials + at);
      const Rough odds = load(odds_ + at);
      const Rough lead = hn::MulAdd(n, odds, odds);
      const RoughTruth mirrored = load(q + at) < load(p + at);
      Rough mass = load(masses_ + at);
      Rough rest = hn::MulAdd(load(centred + at), hn::IfThenElse(mirrored, rough(-0.5), rough(0.5)),
                              rough(0.5)) -
                   mass;
      Rough nearest = hn::Abs(rest);
      auto count = hn::Set(RoughBits(), static_cast<std::int32_t>(terms - 1));
      for (std::size_t term = 0; term + 1 < terms; ++term) {
        count = count + hn::ShiftRight<31>(hn::BitCast(RoughBits(), rest));
        mass = mass * hn::MulSub(lead, hn::Set(Roughs(), reciprocals[term]), odds);
        rest = rest - mass;
        nearest = hn::Min(nearest, hn::Abs(rest));
      }
      const Rough rare = hn::ConvertTo(Roughs(), count);
      // From 2^24 on a difference would be rounded.
      const Rough common = hn::IfThenElse(n < rough(0x1p24), n - rare, rough(-1));
      const RoughTruth sure = hn::And(rest<rough(0), nearest> rough(4e-5));
      store(hn::IfThenElse(sure, hn::IfThenElse(mirrored, common, rare), rough(-1)), counts + at);
    }
  }

  /// quantile::series. The margin also allows for the rounding of the mean and the quantile.
  HWY_INLINE void sum_series() {
    // Short loops let the processor overlap their long chains.
    float* const quantiles = masses_;
    float* const inverses = odds_;
    for (std::size_t at = 0; at < width; at += rough_lanes)
      store(quantile_variable(load(centred + at)), quantiles + at);
    for (std::size_t at = 0; at < width; at += rough_lanes) {
      store(normal_quantile(load(centred + at), load(quantiles + at)), quantiles + at);
      store(rough(1) / hn::Sqrt(variance(at)), inverses + at);
    }
    for (std::size_t at = 0; at < width; at += rough_lanes) {
      const Rough chance = load(p + at);
      const Rough pq = chance * load(q + at);
      const Rough skew = load(q + at) - chance;
      const Rough mean = load(trials + at) * chance;
      const Rough spread = variance(at);
      const Rough inverse = load(inverses + at);
      const Rough deviation = spread * inverse;
      const Rough w = load(quantiles + at);
      const Rough z = w * w;
      const Rough first =
          hn::MulAdd(skew, z * rough(1.0 / 6), polynomial(chance, 1.0 / 3, 1.0 / 3));
      const Rough second = w * hn::MulAdd(z, polynomial(pq, -1.0 / 72, -2.0 / 72),
                                          polynomial(pq, -2.0 / 72, 14.0 / 72));
      const Rough third =
          skew * (rough(2) + pq) * polynomial(z, -16.0 / 1620, 7.0 / 1620, 3.0 / 1620);
      const Rough guess = mean + hn::MulAdd(hn::MulAdd(third, inverse, second), inverse,
                                            hn::MulAdd(deviation, w, first));
      const Rough error =
          polynomial(z * z * z, quantile::error_at_centre, quantile::error_in_tails) *
          (inverse * inverse * inverse);
      const Rough margin = hn::MulAdd(mean, rough(1e-6), hn::MulAdd(deviation, rough(1e-5), error));
      const Rough count = hn::Floor(guess + margin);
      const RoughTruth usable = hn::And(hn::And(spread >= least_variance(), margin < rough(0.5)),
                                        hn::Abs(load(centred + at)) <= rough(widest_centred));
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
