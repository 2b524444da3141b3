#include "random/reports.hpp"

#include "math/log_masses.hpp"
#include "random/variates.hpp"

namespace epijump {
namespace {

using math::deviance;
using math::infinity;
using math::stirling_remainder;

constexpr double largest_count = 0x1p53;

bool is_size(double x) { return x >= 0 && x < largest_count; }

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

  double negative_binomial(double mean, double size) {
    if (size > 0x1p200) return poisson(mean);
    if (k_ == 0) {
      return size * (mean < size ? math::escape_hazard(-mean / size)
                                 : math::log(size) - math::log(size + mean));
    }
    if (size != latest_) {
      latest_ = size;
      latest_part_ = own_part_ + stirling_remainder(size + k_) - stirling_remainder(size) +
                     0.5 * math::log(size / (size + k_));
    }
    const double scale = (size + k_) / (size + mean);
    return latest_part_ - deviance(size, size * scale) - deviance(k_, mean * scale);
  }

  double binomial(double trials, double probability) {
    // A solver may leave a count a little short of what it is.
    if (trials <= k_) {
      if (trials < k_ * (1 - 1e-7)) return -infinity;
      return k_ == 0 ? 0 : k_ * math::log(probability);
    }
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

[[gnu::always_inline]] inline const char* unmet(Family family, bool continuous, double first,
                                                double second) {
  switch (family) {
    case Family::Poisson: return is_size(first) ? nullptr : "a mean from 0 to 2**53";
    case Family::NegativeBinomial:
      return is_size(first) && second > 0 ? nullptr : "a mean from 0 to 2**53 and a size above 0";
    case Family::Binomial:
      if (!is_size(first) || !(continuous || first == std::floor(first)))
        return "a whole number of trials, 0 or more";
      return second >= 0 && second <= 1 ? nullptr : "a probability from 0 to 1";
    case Family::Normal:
      return std::isfinite(first) && math::is_rate(second) ? nullptr
                                                           : "a finite mean and an sd of 0 or more";
    case Family::RoundedNormal:
      return is_size(std::abs(first)) && is_size(16 * second)
                 ? nullptr
                 : "a mean below 2**53 and an sd from 0 to 2**49";
    case Family::LogNormal:
      return first < infinity && math::is_rate(second) ? nullptr
                                                       : "a finite mu and a sigma of 0 or more";
  }
  return nullptr;
}

}  // namespace

const char* ReportLaw::unmet_requirement(double first, double second) const {
  return unmet(family, continuous, first, second);
}

double ReportLaw::draw(Generator& random, double first, double second) const {
  switch (family) {
    case Family::Poisson: return poisson(random, first);
    case Family::NegativeBinomial:
      if (second > 0x1p100) return poisson(random, first);
      return poisson(random,
                     std::min(first * (standard_gamma(random, second) / second), largest_count));
    case Family::Binomial:  // rounded at random, so that the mean is kept
      return binomial(random, continuous ? std::floor(first + random.uniform()) : first, second);
    case Family::Normal: return first + second * standard_normal(random);
    case Family::RoundedNormal:
      return std::max(std::floor(first + second * standard_normal(random) + 0.5), 0.0);
    case Family::LogNormal: return math::exp(first + second * standard_normal(random));
  }
  return math::not_a_number;
}

void ReportLaw::log_densities(double report, std::span<const double> first,
                              std::span<const double> second, std::span<double> into) const {
  const auto fill = [&](Family known, auto density) {
    for (std::size_t each = 0; each < into.size(); ++each) {
      into[each] = unmet(known, continuous, first[each], second[each]) == nullptr
                       ? density(first[each], second[each])
                       : math::not_a_number;
    }
  };
  Densities of(report);
  switch (family) {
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

Generator report_stream(std::uint64_t seed, std::uint64_t replicate, double time,
                        std::uint64_t observation, std::uint64_t group) {
  std::uint64_t key = Generator::seeded(~seed, replicate).words[3];
  // Adding 0 makes one time of 0 and -0.
  key = Generator::seeded(key, std::bit_cast<std::uint64_t>(time + 0.0)).words[0];
  return Generator::seeded(key, observation << 32U | group);
}

}  // namespace epijump
