// The commonest log-densities in vector code, with the bits of densities.cpp. Highway compiles this
// file once for each instruction set.

#include "fit/densities.hpp"
#include "math/log_masses.hpp"
#include "simd/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "fit/density_kernels.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "engines/lanes/vector_math-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {
namespace {

HWY_INLINE Mask is_size(Real x) { return hn::And(x >= real(0), x < real(0x1p53)); }

/// math::deviance.
HWY_INLINE Real deviance(Real x, Real mean) {
  const Real ratio = hn::Min(mean / x, real(math::largest));
  return hn::IfThenElse(ratio >= real(math::smallest_normal),
                        x * ((ratio - real(1)) - log_normal_range(ratio)), real(math::infinity));
}

/// math::scaled_tail.
HWY_INLINE Real scaled_tail(Real z) {
  const Real t = real(4) / (real(4) + z);
  const Real u = real(2) * t - real(1);
  Real even = real(0);
  Real odd = real(0);
  for (std::size_t n = math::scaled_tail_terms.size(); n > 0; n -= 2) {
    even = even * (u * u) + real(math::scaled_tail_terms[n - 2]);
    odd = odd * (u * u) + real(math::scaled_tail_terms[n - 1]);
  }
  return t * (even + odd * u);
}

/// math::log_normal_interval, but NaN for a wide interval that holds the mean.
HWY_INLINE Real log_normal_interval(Real centre, Real width) {
  const Real z = hn::Abs(centre);
  const Mask narrow = width * hn::Max(z, real(1)) < real(0.25);
  const Real h = width * width;
  const Real s = z * z * h;
  const Real sum =
      (s - h) / real(24) + (s * (s - real(6) * h) + real(3) * h * h) / real(1920) +
      (s * (s * (s - real(15) * h) + real(45) * h * h) - real(15) * h * h * h) / real(322560);
  Real mass = width * (real(1) + sum);
  Real exponent = real(0.5) * (z * z + real(math::log_two_pi));
  if (!all(narrow)) {
    const Real low = z - width / real(2);
    const Real reach = z * width;
    const Real beyond =
        hn::IfThenElseZero(reach < real(50), exp(hn::Neg(hn::Min(reach, real(50)))) *
                                                 scaled_tail(z + width / real(2)));
    mass =
        hn::IfThenElse(narrow, mass, hn::IfThenZeroElse(low < real(0), scaled_tail(low) - beyond));
    exponent = hn::IfThenElse(narrow, exponent, real(0.5) * low * low);
  }
  return hn::IfThenElse(in_normal_range(mass), log_normal_range(mass) - exponent,
                        real(math::not_a_number));
}

/// `usual` and `density` take both arguments.
template <class Usual, class Density>
HWY_INLINE void fill(DensityBatch& batch, std::size_t count, Usual usual, Density density) {
  for (std::size_t at = 0; at < count; at += vector_lanes) {
    const Real first = load(&batch.arguments[0][at]);
    const Real second = load(&batch.arguments[1][at]);
    store(hn::IfThenElse(usual(first, second), density(first, second), real(math::not_a_number)),
          &batch.densities[at]);
  }
}

void poisson(DensityBatch& batch, double report, double own_part, std::size_t count) {
  fill(
      batch, count, [](Real mean, Real) HWY_ATTR { return is_size(mean); },
      [&](Real mean, Real) HWY_ATTR {
        return report == 0 ? hn::Neg(mean) : real(own_part) - deviance(real(report), mean);
      });
}

void negative_binomial(DensityBatch& batch, double report, double size_part, std::size_t count) {
  const Real size = real(batch.arguments[1][0]);
  const auto usual = [&](Real mean, Real own_size)
                         HWY_ATTR { return hn::And(is_size(mean), own_size == size); };
  if (report > 0) {
    return fill(batch, count, usual, [&](Real mean, Real) HWY_ATTR {
      const Real scale = (size + real(report)) / (size + mean);
      return real(size_part) - deviance(size, size * scale) - deviance(real(report), mean * scale);
    });
  }
  const Real log_size = log(size);
  fill(batch, count, usual, [&](Real mean, Real) HWY_ATTR {
    const Mask small = mean < size;
    Real log_share = escape_hazard(hn::IfThenElseZero(small, hn::Neg(mean) / size));
    if (!all(small)) log_share = hn::IfThenElse(small, log_share, log_size - log(size + mean));
    return hn::IfThenElse(mean == real(0), hn::Neg(mean), size * log_share);
  });
}

void normal(DensityBatch& batch, double report, std::size_t count) {
  fill(
      batch, count,
      [](Real mean, Real sd)
          HWY_ATTR { return hn::And(hn::Abs(mean) <= real(math::largest), in_normal_range(sd)); },
      [&](Real mean, Real sd) HWY_ATTR {
        const Real z = (real(report) - mean) / sd;
        return real(-0.5) * (z * z + real(math::log_two_pi)) - log_normal_range(sd);
      });
}

void rounded_normal(DensityBatch& batch, double report, std::size_t count) {
  fill(
      batch, count,
      [](Real mean, Real sd) HWY_ATTR {
        return hn::And(hn::And(is_size(hn::Abs(mean)), is_size(real(16) * sd)), sd >= real(1e-100));
      },
      [&](Real mean, Real sd)
          HWY_ATTR { return log_normal_interval((real(report) - mean) / sd, real(1) / sd); });
}

bool any_missing(const DensityBatch& batch, std::size_t count) {
  Mask missing = hn::FirstN(Reals(), 0);
  for (std::size_t at = 0; at < count; at += vector_lanes)
    missing = hn::Or(missing, hn::IsNaN(load(&batch.densities[at])));
  return !none(missing);
}

void add_floor(DensityBatch& batch, double log_floor, std::size_t count) {
  DensityBatch::Array shares;  // NOLINT(*-member-init): scratch
  // Two short loops let the processor overlap their long chains.
  for (std::size_t at = 0; at < count; at += vector_lanes) {
    const Real gap = hn::Abs(load(&batch.densities[at]) - real(log_floor));
    const Mask near = gap < real(40);
    store(hn::IfThenElseZero(near, exp(hn::Neg(hn::IfThenElseZero(near, gap)))), &shares[at]);
  }
  for (std::size_t at = 0; at < count; at += vector_lanes) {
    const Real density = load(&batch.densities[at]);
    store(hn::IfThenElse(density < real(log_floor), real(log_floor), density) -
              escape_hazard(hn::Neg(load(&shares[at]))),
          &batch.densities[at]);
  }
}

constexpr DensityKernels kernels{poisson,        negative_binomial, normal,
                                 rounded_normal, any_missing,       add_floor};

}  // namespace
}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace epijump {

const DensityKernels& density_kernels() { return *EPIJUMP_SELECTED(kernels); }

}  // namespace epijump
#endif
