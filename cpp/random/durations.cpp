#include "random/durations.hpp"

#include <gsl/gsl_cdf.h>

#include <algorithm>

#include "random/variates.hpp"

namespace epijump {
namespace {

bool positive(double x) { return x > 0 && x <= math::largest; }

/// A standard gamma variate above `floor`, by rejection: from the whole law while the floor is in
/// its bulk, else from an exponential tail.
double gamma_above(Generator& random, double shape, double floor) {
  if (floor < shape + std::sqrt(shape)) {
    while (true) {
      const double x = standard_gamma(random, shape);
      if (x > floor) return x;
    }
  }
  const double slope = std::max(shape - 1, 0.0) / floor;
  while (true) {
    const double excess = random.exponential() / (1 - slope);
    const double log_chance = (shape - 1) * math::log(1 + excess / floor) - slope * excess;
    if (-random.exponential() <= log_chance) return floor + excess;
  }
}

double normal_above(Generator& random, double floor) {
  if (floor < 0) {
    while (true) {
      const double x = standard_normal(random);
      if (x > floor) return x;
    }
  }
  const double survival = gsl_cdf_ugaussian_Q(floor) * random.open_uniform();
  return survival > 1e-300 ? gsl_cdf_ugaussian_Qinv(survival)
                           : floor + random.exponential() / floor;
}

double weibull_above(Generator& random, double shape, double scale, double age) {
  const double hazard = math::pow(age / scale, shape) + random.exponential();
  // So far past the scale that the hazard overflows, the rest of the stay is below rounding.
  return hazard <= math::largest ? scale * math::pow(hazard, 1 / shape) : age;
}

double empirical_above(Generator& random, const DurationLaw& delay, double age) {
  const auto first =
      age > 0 ? std::ranges::upper_bound(delay.durations, age) - delay.durations.begin() : 0;
  if (first == std::ssize(delay.durations)) return age;
  const auto from = delay.cumulative.begin() + first;
  const double passed = first == 0 ? 0 : *(from - 1);
  const double target = passed + random.uniform() * (delay.cumulative.back() - passed);
  const auto chosen = std::upper_bound(from, delay.cumulative.end() - 1, target);
  return *(delay.durations.begin() + (chosen - delay.cumulative.begin()));
}

double tabulated_above(Generator& random, const StayTable& table, double age) {
  const double hazard = table.hazard(age) + random.exponential();
  return hazard <= math::largest ? table.stay(hazard) : age;
}

double duration_above(Generator& random, const DurationLaw& delay, Law law, double a, double b,
                      double age) {
  switch (law) {
    case Law::Exponential: return age + random.exponential() / a;
    case Law::Gamma:
      if (age / b > math::largest) return age;
      return b * (age > 0 ? gamma_above(random, a, age / b) : standard_gamma(random, a));
    case Law::Weibull: return weibull_above(random, a, b, age);
    case Law::LogNormal: return math::exp(a + b * normal_above(random, (math::log(age) - a) / b));
    case Law::Uniform:
      return std::max(a, age) + random.uniform() * std::max(b - std::max(a, age), 0.0);
    case Law::Empirical: return empirical_above(random, delay, age);
    case Law::Tabulated: return tabulated_above(random, delay.table, age);
    default: return a;
  }
}

}  // namespace

const char* Durations::unmet_requirement(Law law, const Arguments& arguments) {
  const auto [a, b, c, d] = arguments;
  switch (law) {
    case Law::Fixed: return math::is_rate(a) ? nullptr : "a duration of 0 or more";
    case Law::Exponential: return math::is_rate(a) ? nullptr : "a rate of 0 or more";
    case Law::Gamma:
    case Law::Weibull: return positive(a) && positive(b) ? nullptr : "a positive shape and scale";
    case Law::LogNormal:
      return std::isfinite(a) && positive(b) ? nullptr : "a finite mu and a positive sigma";
    case Law::Uniform: return a >= 0 && a <= b && std::isfinite(b) ? nullptr : "0 <= low <= high";
    case Law::Seasonal:
      return Season{a, b, c, d}.valid()
                 ? nullptr
                 : "a rate of 0 or more, an amplitude between -1 and 1 and a positive period";
    default: return nullptr;
  }
}

double Durations::draw(const DurationLaw& delay, const Arguments& arguments, double entered,
                       double now, Generator& random) {
  const auto [a, b, c, d] = arguments;
  if (delay.law == Law::Seasonal)
    return now + seasons_.wait({a, b, c, d}, now, random.exponential());
  if (delay.law == Law::Shifted) {
    const double begun = entered + delay.shift;
    return std::max(
        now, begun + duration_above(random, delay, delay.base, a, b, std::max(now - begun, 0.0)));
  }
  return std::max(now, entered + duration_above(random, delay, delay.law, a, b, now - entered));
}

}  // namespace epijump
