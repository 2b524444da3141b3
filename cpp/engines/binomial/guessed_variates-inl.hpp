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

#if HWY_TARGET == HWY_SCALAR
HWY_INLINE Float narrowed(Real lower, Real /*upper*/) { return hn::DemoteTo(Floats(), lower); }
HWY_INLINE auto top_halves(Word lower, Word /*upper*/) {
  return hn::Set(FloatBits(), static_cast<std::int32_t>(hn::GetLane(lower) >> 32U));
}
#else
HWY_INLINE Float narrowed(Real lower, Real upper) {
  const hn::Half<Floats> half;
  return hn::Combine(Floats(), hn::DemoteTo(half, upper), hn::DemoteTo(half, lower));
}
HWY_INLINE auto top_halves(Word lower, Word upper) {
  const FloatBits whole;
  return hn::ConcatOdd(whole, hn::BitCast(whole, upper), hn::BitCast(whole, lower));
}
#endif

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

/// Binomial laws. `p` and `q` must be within 5e-7 of their size.
struct Laws {
  Float trials;
  Float p;
  Float q;  // 1 - p
};

/// The law of those who leave, given the hazard for each member.
HWY_INLINE Laws leaving_at(Float members, Float hazard) {
  Float chance = hazard * exp_slope(hn::Neg(hazard));
  Float survival = single(1) - chance;
  if (HWY_UNLIKELY(!hn::AllTrue(Floats(), hazard < single(std::numbers::ln2 / 2)))) {
    const auto [stays, leaves] = with_reduction(hazard);
    survival = stays;
    chance = leaves;
  }
  return {members, chance, survival};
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

class GuessedVariates {
 public:
  explicit GuessedVariates(Cells& cells)
      : GuessedVariates(cells.width, cells.keys.data(), cells.floats.data()) {}
  /// The cells fill whole vectors of doubles, and `floats` has room for seven arrays of them.
  GuessedVariates(std::size_t cells, const std::uint64_t* keys, float* floats)
      : cells_(cells),
        width_((cells_ + float_lanes - 1) / float_lanes * float_lanes),
        keys_(keys),
        trials_(floats),
        centred_(trials_ + width_),
        p_(centred_ + width_),
        q_(p_ + width_),
        counts_(q_ + width_),
        odds_(counts_ + width_),
        masses_(odds_ + width_) {}

  /// A vector of floats from an array of cells.
  [[nodiscard]] HWY_INLINE Float read(const double* cells, std::size_t at) const {
    return narrowed(load(cells + at), load(cells + upper_half(at)));
  }

  /// Draws a variate for each cell, whose key is moved by `offset`. `laws(at)` gives a vector of
  /// their laws, and `exactly(cell)` settles a doubt.
  template <class LawsAt, class Exactly>
  HWY_INLINE void draw(std::uint64_t offset, LawsAt laws, Exactly exactly, double* into) const {
    for (std::size_t at = 0; at < width_; at += float_lanes) {
      const auto [trials, p, q] = laws(at);
      store(trials, trials_ + at);
      store(p, p_ + at);
      store(q, q_ + at);
    }
    guess(offset);
#pragma GCC unroll 4
    for (std::size_t at = 0; at < cells_; at += vector_lanes)
      store(widened(counts_ + at), into + at);
    for_each_negative(Floats(), counts_, width_, [&](std::size_t cell) {
      if (cell < cells_) into[cell] = exactly(cell);
    });
  }

 private:
  static HWY_INLINE Float least_variance() { return single(1.001 * quantile::least_variance); }
  [[nodiscard]] HWY_INLINE Float variance(std::size_t at) const {
    return load(trials_ + at) * load(p_ + at) * load(q_ + at);
  }
  /// That of the rarer of success and failure. Every law that is too narrow for the series has one
  /// below `longest_walk`.
  [[nodiscard]] HWY_INLINE Float rare_mean(std::size_t at) const {
    return load(trials_ + at) * hn::Min(load(p_ + at), load(q_ + at));
  }
  static constexpr double longest_walk = 2.01 * quantile::least_variance;
  /// Where the cells end halfway through a vector of floats, its lower half is repeated.
  [[nodiscard]] HWY_INLINE std::size_t upper_half(std::size_t at) const {
    return std::min(at + vector_lanes, cells_ - vector_lanes);
  }

  /// Fills `counts_`, with a negative number for each doubt.
  HWY_NOINLINE void guess(std::uint64_t offset) const {
    // The compiler need not read the members of a copy again after every store.
    const GuessedVariates copy = *this;
    Float largest = single(0);
    Float largest_narrow = single(-1);
    for (std::size_t at = 0; at < copy.width_; at += float_lanes) {
      const Float mean = copy.rare_mean(at);
      largest = hn::IfThenElse(mean > largest, mean, largest);
      largest_narrow = hn::Max(largest_narrow, hn::IfThenElse(copy.variance(at) < least_variance(),
                                                              mean, largest_narrow));
    }
    const bool all_walk = hn::AllTrue(Floats(), largest <= single(longest_walk));
    const float mean = hn::GetLane(hn::MaxOfLanes(Floats(), all_walk ? largest : largest_narrow));
    // One length for the whole array keeps the branch predictable. It leaves under 1% unfinished.
    const float terms = 2.5F + mean + 2.5F * std::sqrt(std::abs(mean));
    copy.draw_uniforms(offset);
    if (mean >= 0) {
      copy.prepare_walks();
      copy.walk_at_least<2, 3, 4, 6, 8, 10, 12, 14, 18>(terms);
    }
    if (!all_walk) copy.sum_series();
  }

  /// Sets twice each uniform variate, less 1. The last step of mix_bits() changes only bits that a
  /// float has no room for.
  HWY_INLINE void draw_uniforms(std::uint64_t offset) const {
    const Word first = word(offset + keyed::Stream::stride);
    for (std::size_t at = 0; at < width_; at += float_lanes) {
      const auto bits = top_halves(nearly_mixed(load(keys_ + at) + first),
                                   nearly_mixed(load(keys_ + upper_half(at)) + first));
      store(hn::ConvertTo(Floats(), hn::Xor(bits, hn::SignBit(FloatBits()))) * single(0x1p-31),
            centred_ + at);
      store(single(-1), counts_ + at);
    }
  }

  /// Each length has its own code, without a loop.
  template <std::size_t Terms, std::size_t... More>
  HWY_INLINE void walk_at_least(float terms) const {
    if constexpr (sizeof...(More) > 0) {
      if (terms >= Terms + 1) return walk_at_least<More...>(terms);
    }
    walk<Terms>();
  }

  /// Sets the odds and the first mass, for the rarer of success and failure.
  HWY_INLINE void prepare_walks() const {
    for (std::size_t at = 0; at < width_; at += float_lanes) {
      const Float rare = hn::Min(load(p_ + at), load(q_ + at));
      store(rare / (single(1) - rare), odds_ + at);
      store(load(trials_ + at) * log_of_ratio(rare / (single(2) - rare)), masses_ + at);
    }
    for (std::size_t at = 0; at < width_; at += float_lanes) {
      const Float first = with_reduction(load(masses_ + at))[0];
      store(hn::IfThenElseZero(rare_mean(at) <= single(longest_walk), first), masses_ + at);
    }
  }

  /// Walks up the masses. The first is exp(-x) with x below 12 and within 1e-6 of its size, and
  /// each of at most 18 further steps is within 1e-6 too. So no sum is out by as much as 4e-5.
  template <std::size_t Terms>
  HWY_INLINE void walk() const {
    constexpr double margin = 4e-5;
    const hn::RebindToUnsigned<Floats> unsigned_bits;
    for (std::size_t at = 0; at < width_; at += float_lanes) {
      const Float n = load(trials_ + at);
      const Float odds = load(odds_ + at);
      const Float lead = hn::MulAdd(n, odds, odds);
      const FloatMask mirrored = load(q_ + at) < load(p_ + at);
      Float mass = load(masses_ + at);
      // With the margin added, a doubt is a rest from 0 to twice the margin. As unsigned numbers,
      // the bits of a negative float are above those of any positive one.
      Float rest =
          hn::MulAdd(load(centred_ + at), hn::IfThenElse(mirrored, single(-0.5), single(0.5)),
                     single(0.5 + margin)) -
          mass;
      auto nearest = hn::BitCast(unsigned_bits, rest);
      auto count = hn::Set(FloatBits(), static_cast<std::int32_t>(Terms - 1));
#pragma GCC unroll 18
      for (std::size_t term = 0; term + 1 < Terms; ++term) {
        count = count + hn::ShiftRight<31>(hn::BitCast(FloatBits(), rest));
        mass = mass * hn::MulSub(lead, single(binomial_law::reciprocals[term]), odds);
        rest = rest - mass;
        nearest = hn::Min(nearest, hn::BitCast(unsigned_bits, rest));
      }
      const Float rare = hn::ConvertTo(Floats(), count);
      // From 2^24 on a difference would be rounded.
      const Float common = hn::IfThenElse(n < single(0x1p24), n - rare, single(-1));
      const Float least = hn::BitCast(Floats(), nearest);
      const FloatMask sure =
          hn::And(rest < single(0), hn::Or(least < single(0), single(2 * margin) < least));
      store(hn::IfThenElse(sure, hn::IfThenElse(mirrored, common, rare), single(-1)), counts_ + at);
    }
  }

  /// quantile::series. To the series' own error the margin adds 1e-6 of the mean, since its two
  /// factors are each within 5e-7, and 1e-5 of the deviation, since the normal quantile is within
  /// 6e-6.
  HWY_INLINE void sum_series() const {
    // Short loops let the processor overlap their long chains.
    float* const quantiles = masses_;
    float* const inverses = odds_;
    for (std::size_t at = 0; at < width_; at += float_lanes)
      store(quantile_variable(load(centred_ + at)), quantiles + at);
    for (std::size_t at = 0; at < width_; at += float_lanes) {
      store(normal_quantile(load(centred_ + at), load(quantiles + at)), quantiles + at);
      store(single(1) / hn::Sqrt(variance(at)), inverses + at);
    }
    for (std::size_t at = 0; at < width_; at += float_lanes) {
      const Float chance = load(p_ + at);
      const Float pq = chance * load(q_ + at);
      const Float skew = load(q_ + at) - chance;
      const Float mean = load(trials_ + at) * chance;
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
      constexpr double part = 1.0 / 155520;
      const Float fourth =
          w * hn::MulAdd(hn::MulAdd(polynomial(pq, -207 * part, 468 * part, 36 * part), z,
                                    polynomial(pq, -548 * part, 1612 * part, 1024 * part)),
                         z, polynomial(pq, 2684 * part, -5416 * part, -1732 * part));
      const Float later = hn::MulAdd(hn::MulAdd(fourth, inverse, third), inverse, second);
      const Float guess = mean + hn::MulAdd(later, inverse, hn::MulAdd(deviation, w, first));
      const Float error =
          polynomial(z * z * z, quantile::error_at_centre, quantile::error_in_tails) *
          ((inverse * inverse) * (inverse * inverse));
      const Float margin =
          hn::MulAdd(mean, single(1e-6), hn::MulAdd(deviation, single(1e-5), error));
      const Float count = hn::Floor(guess + margin);
      const FloatMask usable = hn::And(hn::And(spread >= least_variance(), margin < single(0.5)),
                                       hn::Abs(load(centred_ + at)) <= single(widest_centred));
      store(hn::IfThenElse(hn::And(usable, guess - margin >= count), count, load(counts_ + at)),
            counts_ + at);
    }
  }

  std::size_t cells_;
  std::size_t width_;  // in whole vectors of floats
  const std::uint64_t* keys_;
  float* trials_;
  float* centred_;
  float* p_;
  float* q_;
  float* counts_;
  float* odds_;
  float* masses_;
};

}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
