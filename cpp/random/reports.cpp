#include "random/reports.hpp"

#include "random/variates.hpp"

namespace epijump {

double ReportLaw::draw(Generator& random, double first, double second) const {
  switch (family) {
    case Family::Poisson: return poisson(random, first);
    case Family::NegativeBinomial:
      if (is_surely_zero(first, second)) return 0;
      if (second > 0x1p100) return poisson(random, first);
      return poisson(random,
                     std::min(first * (standard_gamma(random, second) / second), largest_count));
    case Family::Binomial: {
      double trials = std::floor(first);
      // Rounded at random, so that the mean is kept.
      if (continuous && first - trials + random.uniform() >= 1) trials += 1;
      return is_surely_zero(first, second) ? 0 : binomial(random, trials, second);
    }
    case Family::Normal: return first + second * standard_normal(random);
    case Family::RoundedNormal:
      return std::max(std::floor(first + second * standard_normal(random) + 0.5), 0.0);
    case Family::LogNormal: return math::exp(first + second * standard_normal(random));
  }
  return math::not_a_number;
}

Generator report_stream(std::uint64_t seed, std::uint64_t replicate, double time,
                        std::uint64_t observation, std::uint64_t group) {
  std::uint64_t key = Generator::seeded(~seed, replicate).words[3];
  // Adding 0 makes one time of 0 and -0.
  key = Generator::seeded(key, std::bit_cast<std::uint64_t>(time + 0.0)).words[0];
  return Generator::seeded(key, observation << 32U | group);
}

}  // namespace epijump
