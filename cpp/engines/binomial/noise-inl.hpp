// keyed::exposure for an array of cells, with the same bits. Highway includes this file once for
// each instruction set.

#if defined(EPIJUMP_BINOMIAL_NOISE_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef EPIJUMP_BINOMIAL_NOISE_INL
#undef EPIJUMP_BINOMIAL_NOISE_INL
#else
#define EPIJUMP_BINOMIAL_NOISE_INL
#endif

#include "engines/binomial/cells.hpp"
#include "engines/binomial/variates-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {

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

/// The nth number of the streams that begin at these keys.
HWY_INLINE Real nth_uniform(const std::uint64_t* keys, std::uint64_t offset, std::uint64_t n) {
  return one_to_two(mix_bits(load(keys) + word(offset + n * keyed::Stream::stride))) -
         real(Generator::just_below_one);
}

/// Makes the first try of keyed::gamma in vectors, and leaves the few that fail to that function.
/// The loops are short, so that the processor can overlap their long chains.
HWY_NOINLINE inline const double* noisy_exposures(Cells& cells, std::uint32_t index) {
  const std::size_t width = cells.width;
  const std::uint64_t* keys = cells.keys.data();
  const std::uint64_t offset = keyed::offset(index, keyed::Purpose::Noise);
  const double* noises = &cells.noises[index * width];
  const double* rates = &cells.rates[index * width];
  const double* lengths = cells.lengths.data();
  double* exposures = cells.exposures.data();
  double* shapes = exposures + width;
  double* boosts = shapes + width;
  double* normals = boosts + width;
  double* spare = normals + width;
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    const Real shape = load(lengths + at) / (load(noises + at) * load(noises + at));
    const Mask varies = hn::And(shape<real(keyed::steady_shape), load(rates + at)> real(0));
    store(hn::IfThenElse(varies, shape, real(keyed::steady_shape)), shapes + at);
    store(nth_uniform(keys + at, offset, 2), normals + at);
  }
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    store(log_normal_range(load(normals + at)), normals + at);
    store(nth_uniform(keys + at, offset, 3), spare + at);
  }
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    store(hn::Sqrt(real(-2) * load(normals + at)) *
              cos_of_half_turn(real(std::numbers::pi) * load(spare + at)),
          normals + at);
    store(nth_uniform(keys + at, offset, 1), spare + at);
  }
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    const Mask small = load(shapes + at) < real(1);
    store(none(small)
              ? real(0)
              : hn::IfThenElseZero(small, log_normal_range(load(spare + at)) / load(shapes + at)),
          boosts + at);
    store(nth_uniform(keys + at, offset, 4), spare + at);
  }
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    const Real power = load(boosts + at);
    const Real lowest = real(-math::exp_range);
    store(all(power == real(0)) ? real(1)
                                : hn::IfThenZeroElse(power < lowest, exp(hn::Max(power, lowest))),
          boosts + at);
  }
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    const Real shape = load(shapes + at);
    const Real d = hn::IfThenElse(shape < real(1), shape + real(1), shape) - real(1.0 / 3);
    const Real x = load(normals + at);
    const Real w = real(1) / hn::Sqrt(real(9) * d) * x;
    const Real root = real(1) + w;
    const Real drawn = load(boosts + at) * d * (root * root * root);
    const Real loss = real(0.75) * d * (w * w) * (w * w);
    const Mask sure = (real(1) - load(spare + at)) * hn::Min(root, real(1)) > loss;
    const Real exposure =
        hn::IfThenElse(sure, load(noises + at) * load(noises + at) * drawn, real(-1));
    store(hn::IfThenElse(shape < real(keyed::steady_shape), exposure, load(lengths + at)),
          exposures + at);
  }
  for_each_negative(exposures, width, [&](std::size_t cell) {
    // An idle lane has no rate, and may have a negative length, for which no try would succeed.
    if (rates[cell] > 0)
      exposures[cell] = keyed::exposure(keys[cell] + offset, lengths[cell], noises[cell]);
  });
  return exposures;
}

}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
