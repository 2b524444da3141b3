#include "fit/densities.hpp"

#include "fit/kernels.hpp"
#include "math/log_masses.hpp"

namespace epijump {
namespace {

using math::deviance;
using math::infinity;
using math::stirling_remainder;

constexpr double poisson_size = 0x1p200;  // beyond it a negative binomial law is Poisson's

/// What Stirling's formula makes of -ln k!, besides the terms that deviance() has.
double factorial_part(double k) {
  return k > 0 ? -stirling_remainder(k) - 0.5 * (math::log_two_pi + math::log(k)) : 0;
}

/// The densities of one report. What depends on the report alone is worked out once, and what
/// depends on a size or a number of trials only when that changes.
class Densities {
 public:
  explicit Densities(double report) : k_(report), own_part_(factorial_part(report)) {}

  [[nodiscard]] double poisson(double mean) const {
    return k_ == 0 ? -mean : own_part_ - deviance(k_, mean);
  }

  [[nodiscard]] double own_part() const { return own_part_; }
  [[nodiscard]] double size_part(double size) const {
    return own_part_ + stirling_remainder(size + k_) - stirling_remainder(size) +
           0.5 * math::log(size / (size + k_));
  }

  double negative_binomial(double mean, double size) {
    if (mean == 0 || size > poisson_size) return poisson(mean);
    if (k_ == 0) {
      return size * (mean < size ? math::escape_hazard(-mean / size)
                                 : math::log(size) - math::log(size + mean));
    }
    if (size != latest_) {
      latest_ = size;
      latest_part_ = size_part(size);
    }
    const double scale = (size + k_) / (size + mean);
    return latest_part_ - deviance(size, size * scale) - deviance(k_, mean * scale);
  }

  /// Trials that are not whole are rounded at random, as in ReportLaw::draw.
  double binomial(double trials, double probability) {
    const double fewer = std::floor(trials);
    if (fewer == trials) return whole_binomial(trials, probability);
    const double up = trials - fewer;
    if (probability == 1 && k_ == fewer) return math::log(1 - up);
    const double more = whole_binomial(fewer + 1, probability);
    if (more == -infinity) return more;
    // The probability with the fewer trials, over that with one more.
    const double ratio = k_ > fewer ? 0 : (fewer + 1 - k_) / ((fewer + 1) * (1 - probability));
    return more + math::log(up + (1 - up) * ratio);
  }

  double whole_binomial(double trials, double probability) {
    if (trials < k_) return -infinity;
    if (trials == k_) return k_ == 0 ? 0 : k_ * math::log(probability);
    if (k_ == 0) return -trials * math::escape_hazard(probability);
    const double rest = trials - k_;
    if (trials != latest_) {
      latest_ = trials;
      latest_part_ = own_part_ + stirling_remainder(trials) - stirling_remainder(rest) +
                     0.5 * math::log(trials / rest);
    }
    return latest_part_ - deviance(k_, trials * probability) -
           deviance(rest, trials * (1 - probability));
  }

  [[nodiscard]] double rounded_normal(double mean, double sd) const {
    if (sd < 1e-100) return k_ == std::max(std::floor(mean + 0.5), 0.0) ? 0 : -infinity;
    if (k_ == 0) return math::log_normal_tail((mean - 0.5) / sd);
    return math::log_normal_interval((k_ - mean) / sd, 1 / sd);
  }

  /// Without spread there is no density at the mean itself, which gives NaN.
  static double normal(double x, double mean, double sd) {
    if (sd == 0) return x == mean ? math::not_a_number : -infinity;
    const double z = (x - mean) / sd;
    return -0.5 * (z * z + math::log_two_pi) - math::log(sd);
  }

 private:
  double k_;
  double own_part_;
  double latest_ = -1;
  double latest_part_ = 0;
};

/// Leaves NaN wherever the vector code does not apply.
void evaluate_in_vectors(DensityBatch& batch, Family family, const Densities& of, double report,
                         std::size_t count) {
  const DensityKernels& kernels = density_kernels();
  const double size = batch.arguments[1][0];
  if (family == Family::Poisson) {
    kernels.poisson(batch, report, of.own_part(), count);
  } else if (family == Family::NegativeBinomial && size > 0 && size <= poisson_size) {
    kernels.negative_binomial(batch, report, report > 0 ? of.size_part(size) : 0, count);
  } else if (family == Family::Normal) {
    kernels.normal(batch, report, count);
  } else if (family == Family::RoundedNormal && report > 0) {
    kernels.rounded_normal(batch, report, count);
  } else {
    batch.densities.fill(math::not_a_number);
  }
}

}  // namespace

void DensityBatch::evaluate(const ReportLaw& law, double report, std::size_t count) {
  Densities of(report);
  for (Array& values : arguments)
    std::fill(values.begin() + count, values.begin() + padded(count), values[0]);
  evaluate_in_vectors(*this, law.family, of, report, padded(count));
  if (!density_kernels().any_missing(*this, count)) return;
  const auto fill = [&](Family known, auto density) {
    for (std::size_t cell = 0; cell < count; ++cell) {
      if (!std::isnan(densities[cell])) continue;
      const double first = arguments[0][cell];
      const double second = arguments[1][cell];
      const bool valid =
          ReportLaw{known, law.continuous}.unmet_requirement(first, second) == nullptr;
      densities[cell] = valid ? density(first, second) : math::not_a_number;
    }
  };
  switch (law.family) {
    case Family::Poisson:
      return fill(Family::Poisson, [&](double a, double) { return of.poisson(a); });
    case Family::NegativeBinomial:
      return fill(Family::NegativeBinomial,
                  [&](double a, double b) { return of.negative_binomial(a, b); });
    case Family::Binomial:
      return fill(Family::Binomial, [&](double a, double b) { return of.binomial(a, b); });
    case Family::Normal:
      return fill(Family::Normal,
                  [&](double a, double b) { return Densities::normal(report, a, b); });
    case Family::RoundedNormal:
      return fill(Family::RoundedNormal,
                  [&](double a, double b) { return of.rounded_normal(a, b); });
    case Family::LogNormal:
      return fill(Family::LogNormal, [x = math::log(report)](double a, double b) {
        return Densities::normal(x, a, b) - x;
      });
  }
}

}  // namespace epijump
