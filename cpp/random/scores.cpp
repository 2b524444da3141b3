#include "random/scores.hpp"

#include "random/variates.hpp"

namespace epijump {
namespace {

/// The centre lies in [0, 1], so either proposal is accepted about a third of the time or more.
double truncated_normal(Generator& random, double centre, double sd) {
  while (true) {
    if (sd < 1) {
      const double score = centre + sd * standard_normal(random);
      if (score > 0 && score < 1) return score;
    } else {
      const double score = random.open_uniform();
      const double distance = (score - centre) / sd;
      if (2 * random.exponential() > distance * distance) return score;
    }
  }
}

}  // namespace

void ScoreMixture::draw(std::uint64_t seed, std::uint64_t replicate,
                        std::span<double> scores) const {
  Generator random = Generator::seeded(Generator::seeded(seed, replicate).words[2], replicate);
  for (double& score : scores) {
    score = truncated_normal(random, random.uniform() < first_weight ? first_centre : second_centre,
                             sd);
  }
}

}  // namespace epijump
