// random/binomial_law.hpp for many variates at once, with the same bits. Highway includes this file
// once for each instruction set.

#if defined(EPIJUMP_BINOMIAL_BATCH_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef EPIJUMP_BINOMIAL_BATCH_INL
#undef EPIJUMP_BINOMIAL_BATCH_INL
#else
#define EPIJUMP_BINOMIAL_BATCH_INL
#endif

#include <span>

#include "engines/binomial/variates-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {

HWY_INLINE std::uint32_t lane_bits(Truth truth) {
  std::array<std::uint8_t, 8> bytes{};
  hn::StoreMaskBits(Reals(), truth, bytes.data());
  return bytes[0];
}

/// Moves the chosen lanes to the front. Built by GCC, Highway's own Compress copies a table of 2 kB
/// on every call.
HWY_INLINE Real compress(Real values, [[maybe_unused]] Truth chosen) {
#if HWY_TARGET == HWY_AVX3
  return Real{_mm512_mask_compress_pd(values.raw, chosen.raw, values.raw)};
#elif HWY_TARGET == HWY_SCALAR
  return values;
#else
  static constexpr auto orders = [] {
    std::array<std::array<std::int64_t, vector_lanes>, 1U << vector_lanes> table{};
    for (std::size_t bits = 0; bits < table.size(); ++bits) {
      for (std::size_t lane = 0, place = 0; lane < vector_lanes; ++lane) {
        if ((bits >> lane & 1U) != 0) table[bits][place++] = static_cast<std::int64_t>(lane);
      }
    }
    return table;
  }();
  return hn::TableLookupLanes(values,
                              hn::SetTableIndices(Reals(), orders[lane_bits(chosen)].data()));
#endif
}

/// Columns of numbers, to which a vector adds only some of its lanes.
template <std::size_t Columns>
class Queue {
 public:
  using Entries = std::array<Real, Columns>;

  Queue(double* room, std::size_t capacity) : room_(room), capacity_(capacity) {}

  HWY_INLINE void push(Truth chosen, const Entries& entries) {
    double* const first = place(0, size_);
    const std::size_t capacity = capacity_;
    size_ += hn::CountTrue(Reals(), chosen);
#pragma GCC unroll 8
    for (std::size_t column = 0; column < Columns; ++column)
      hn::StoreU(compress(entries[column], chosen), Reals(), first + column * capacity);
  }

  /// Returns how many entries there were. Copies of the last fill up its vector, so that the spare
  /// lanes only repeat its work.
  HWY_INLINE std::size_t close() {
    if (size_ % vector_lanes != 0) {
#pragma GCC unroll 8
      for (std::size_t column = 0; column < Columns; ++column)
        hn::StoreU(real(*place(column, size_ - 1)), Reals(), place(column, size_));
    }
    return std::exchange(size_, 0);
  }

  [[nodiscard]] HWY_INLINE Entries at(std::size_t first) const {
    Entries entries;
#pragma GCC unroll 8
    for (std::size_t column = 0; column < Columns; ++column)
      entries[column] = load(place(column, first));
    return entries;
  }

 private:
  [[nodiscard]] double* place(std::size_t column, std::size_t row) const {
    return room_ + column * capacity_ + row;
  }

  double* room_;
  std::size_t capacity_;
  std::size_t size_ = 0;
};

HWY_INLINE Real stirling_series(Real r) {
  const Real z = r * r;
  return r *
         (real(1.0 / 12) - z * (real(1.0 / 360) - z * (real(1.0 / 1260) - z * real(1.0 / 1680))));
}

HWY_INLINE Real stirling_error(Real k, Real r) {
  const Truth tabled = k < real(binomial_law::stirling_errors.size());
  if (HWY_LIKELY(none(tabled))) return stirling_series(r);
  const auto rows = hn::ConvertTo(hn::RebindToSigned<Reals>(), hn::IfThenElseZero(tabled, k));
  return hn::IfThenElse(tabled,
                        hn::GatherIndex(Reals(), binomial_law::stirling_errors.data(), rows),
                        stirling_series(r));
}

HWY_INLINE Real log_mass_ratio(Real n, Real p, Real mode, Real k) {
  const Real one = real(1);
  const Real hits = (mode + one) * (k + one);
  const Real misses = (n - mode + one) * (n - k + one);
  const Real inverse = one / (hits * misses);
  const Real per_mode = inverse * misses * (k + one);
  const Real per_k = inverse * misses * (mode + one);
  const Real per_mode_misses = inverse * hits * (n - k + one);
  const Real per_k_misses = inverse * hits * (n - mode + one);

  const Real up = p * (n - mode + one);
  const Real down = (one - p) * (mode + one);
  const Real s = (up - down) / (up + down);
  const Real z = s * s;
  const Real tilt =
      s *
      (real(2) + z * (real(2.0 / 3) + z * (real(0.4) + z * (real(2.0 / 7) + z * real(2.0 / 9)))));

  const Real below_one = real(1 - 0x1p-53);
  const Real distance = k - mode;
  return (k + real(0.5)) * escape_hazard(hn::Min(hn::Neg(distance) * per_mode, below_one)) +
         (n - k + real(0.5)) * escape_hazard(hn::Min(distance * per_mode_misses, below_one)) +
         distance * tilt +
         ((stirling_series(per_mode) + stirling_series(per_mode_misses)) -
          (stirling_error(k, per_k) + stirling_error(n - k, per_k_misses)));
}

/// Binomial variates, sorted into queues by the work that they still need, so that every lane of
/// every vector is busy. In a queue, a negative chance says that failures are being counted.
class BinomialBatch {
 public:
  /// `room` is 16 columns, each a whole vector longer than the results.
  BinomialBatch(std::span<double> room, double* results)
      : results_(results),
        spare_(room.data() + room.size() / 2),
        small_(room.data(), room.size() / 16),
        large_(room.data() + room.size() / 4, room.size() / 16),
        doubtful_(room.data() + room.size() / 2, room.size() / 16) {}

  /// Asks for a vector of variates, which will be the results from `first` on.
  HWY_INLINE void add(std::size_t first, Word key, Real trials, Real probability) {
    const Truth mirrored = probability > real(0.5);
    const Real chance = hn::IfThenElse(mirrored, probability - real(1), probability);
    const Real mean = trials * hn::Abs(chance);
    const Real places = as_real(hn::Iota(Words(), 0) + word(first));
    store(hn::IfThenElseZero(mirrored, trials), results_ + first);
    const Truth large = mean >= real(binomial_law::inversion_limit);
    if (!none(large)) large_.push(large, {places, trials, chance, as_real(key)});
    const Truth small = hn::AndNot(large, mean > real(0));
    if (none(small)) return;
    const Real uniform = open_uniform(key);
    small_.push(hn::And(small, uniform >= real(1) - mean), {places, trials, chance, uniform});
  }

  /// Draws all that have been asked for.
  HWY_NOINLINE void draw() {
    invert();
    while (propose()) settle();
  }

 private:
  static constexpr std::size_t terms = binomial_law::reciprocals.size();

  HWY_INLINE void deliver(Real places, Real n, Real chance, Real count) {
    hn::ScatterIndex(hn::IfThenElse(chance < real(0), n - count, count), Reals(), results_,
                     hn::BitCast(hn::RebindToSigned<Reals>(), places));
  }

  /// Walks up the masses, until they add up to more than the uniform variate.
  static HWY_INLINE Real walk(Real n, Real odds, Real mass, Real uniform) {
    Real rest = uniform - mass;
    Real count = real(0);
    Real k = real(0);
    for (std::size_t term = 0; term < terms && !none(rest >= real(0)); term += 4) {
#pragma GCC unroll 4
      for (std::size_t each = term; each < term + 4; ++each) {
        count = hn::IfThenElse(rest >= real(0), count + real(1), count);
        mass = mass * ((n - k) * odds * real(binomial_law::reciprocals[each]));
        rest = rest - mass;
        k = k + real(1);
      }
    }
    return count;
  }

  /// The first masses have a loop of their own, in which no mispredicted branch keeps the long
  /// computations from overlapping.
  HWY_INLINE void invert() {
    const std::size_t size = small_.close();
    for (std::size_t first = 0; first < size; first += vector_lanes) {
      const auto [places, n, chance, uniform] = small_.at(first);
      const Real p = hn::Abs(chance);
      store(p / (real(1) - p), spare_ + 2 * first);
      store(exp(hn::Neg(n) * escape_hazard(p)), spare_ + 2 * first + vector_lanes);
    }
    for (std::size_t first = 0; first < size; first += vector_lanes) {
      const auto [places, n, chance, uniform] = small_.at(first);
      const Real count =
          walk(n, load(spare_ + 2 * first), load(spare_ + 2 * first + vector_lanes), uniform);
      deliver(places, n, chance,
              hn::IfThenElse(count == real(terms), hn::Floor(n * hn::Abs(chance)), count));
    }
  }

  /// Delivers a candidate for each large variate, and notes those in doubt. False if there is none.
  HWY_INLINE bool propose() {
    const std::size_t size = large_.close();
    for (std::size_t first = 0; first < size; first += vector_lanes) {
      const auto [places, n, chance, bits] = large_.at(first);
      Word key = as_word(bits);
      const Real u = open_uniform(key) - real(0.5);
      const Real v = open_uniform(key);
      const Real p = hn::Abs(chance);
      const Real deviation = hn::Sqrt(n * p * (real(1) - p));
      const Real b = real(1.15) + real(2.53) * deviation;
      const Real a = real(0.0248) * b + real(0.01) * p - real(0.0873);
      const Real mode = hn::Floor(n * p + p);
      const Real margin = real(0.5) - hn::Abs(u);
      const Real k = mode + hn::Floor((real(2) * a / margin + b) * u + (n * p - mode + real(0.5)));
      deliver(places, n, chance, k);
      const Truth sure = hn::And(hn::Abs(u) <= real(0.43), v * b <= real(0.92) * b - real(4.2));
      const Real edge = margin * margin;
      doubtful_.push(hn::AndNot(sure, hn::FirstN(Reals(), size - first)),
                     {places, n, chance, as_real(key), k,
                      v * (real(2.83) * b + real(5.1)) * deviation * edge, b * (a + b * edge)});
    }
    return size > 0;
  }

  /// Sends the rejected candidates back for another try.
  HWY_INLINE void settle() {
    const std::size_t size = doubtful_.close();
    for (std::size_t first = 0; first < size; first += vector_lanes) {
      const auto [places, n, chance, key, k, height, scale] = doubtful_.at(first);
      const Real p = hn::Abs(chance);
      const Real mode = hn::Floor(n * p + p);
      const Truth possible = hn::And(k >= real(0), k <= n);
      const Real log_ratio = log_mass_ratio(n, p, mode, hn::IfThenElse(possible, k, mode));
      const Truth accepted =
          hn::And(possible, height <= exp(hn::Max(log_ratio, real(-math::exp_range))) * scale);
      large_.push(hn::AndNot(accepted, hn::FirstN(Reals(), size - first)),
                  {places, n, chance, key});
    }
  }

  double* results_;
  double* spare_;  // the room of the doubtful, while there are none
  Queue<4> small_;
  Queue<4> large_;
  Queue<7> doubtful_;
};

}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
