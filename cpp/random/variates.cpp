#include "random/variates.hpp"

#include "random/binomial_law.hpp"

namespace epijump {
namespace {

/// The ziggurat of Marsaglia and Tsang (2000): layers of equal area under exp(-x^2 / 2).
struct Ziggurat {
  static constexpr std::size_t layers = 256;
  static constexpr double tail = 3.6541528853610088;
  static constexpr double area = 0.004928673233974655;
  std::array<double, layers + 1> edge{};
  std::array<double, layers + 1> height{};

  Ziggurat() noexcept {
    height[1] = math::exp(-0.5 * tail * tail);
    edge[0] = area / height[1];
    edge[1] = tail;
    for (std::size_t layer = 2; layer < layers; ++layer) {
      height[layer] = height[layer - 1] + area / edge[layer - 1];
      edge[layer] = std::sqrt(-2 * math::log(height[layer]));
    }
    height[layers] = 1;
  }
};

const Ziggurat ziggurat;

double normal_tail(Generator& random) {
  while (true) {
    const double excess = random.exponential() / Ziggurat::tail;
    if (2 * random.exponential() > excess * excess) return Ziggurat::tail + excess;
  }
}

double poisson_by_inversion(Generator& random, double mean) {
  double rest = random.uniform();
  if (rest < 1 - mean) return 0;  // spares the exponential for most rare transitions
  double mass = math::exp(-mean);
  double count = 0;
  while (rest >= mass && mass > 0) {
    rest -= mass;
    count += 1;
    mass *= mean / count;
  }
  return mass > 0 ? count : std::floor(mean);
}

/// In a form that keeps its digits when the mean is in the billions.
double poisson_mass(double count, double mean) {
  if (count < 10) {
    return math::exp(-mean) * math::pow(mean, count) *
           math::inverse_factorial[static_cast<std::size_t>(count)];
  }
  const double r = 1 / count;
  const double stirling = binomial_law::stirling_series(r);
  const double excess = count - mean;
  return math::exp(excess - count * math::escape_hazard(excess * r) - stirling) /
         std::sqrt(math::two_pi * count);
}

/// The chance that a normal with this mean and variance rounds down to `count`: its density at the
/// middle of the interval, corrected by a series in Hermite polynomials.
double rounded_normal_mass(double count, double mean) {
  const double z = (count + 0.5 - mean) * (count + 0.5 - mean) / mean;
  const double h = 1 / (4 * mean);
  const double second = z - 1;
  const double fourth = (z - 6) * z + 3;
  const double sixth = ((z - 15) * z + 45) * z - 15;
  const double series = 1 + h * (second / 6 + h * (fourth / 120 + h * sixth / 5040));
  return series * math::exp(-0.5 * z) / std::sqrt(math::two_pi * mean);
}

/// Where the Poisson law exceeds the rounded normal, drawn under a two-sided exponential hat.
double poisson_excess(Generator& random, double mean) {
  while (true) {
    const double distance = random.exponential();
    const double side = 2 * random.uniform() - 1;
    const double deviate = 1.8 + std::copysign(distance, side);
    if (deviate <= -0.6744) continue;
    const double count = std::floor(mean + std::sqrt(mean) * deviate);
    const double excess = poisson_mass(count, mean) - rounded_normal_mass(count, mean);
    if (0.1069 / mean * std::abs(side) <= excess * math::exp(distance)) return count;
  }
}

/// A normal variate, rounded down and corrected (Ahrens and Dieter 1982), for means of 10 and
/// above.
double poisson_from_normal(Generator& random, double mean) {
  const double normal = mean + std::sqrt(mean) * standard_normal(random);
  if (normal >= 0) {
    const auto count = static_cast<double>(static_cast<std::int64_t>(normal));
    const double uniform = random.uniform();
    // At or above the mean this always holds; below, it is a squeeze.
    const double shortfall = mean - count;
    if (6 * mean * mean * uniform >= shortfall * shortfall * shortfall || shortfall < 2.1484)
      return count;
    if ((1 - uniform) * rounded_normal_mass(count, mean) <= poisson_mass(count, mean)) return count;
  }
  return poisson_excess(random, mean);
}

}  // namespace

double standard_normal(Generator& random) {
  while (true) {
    const std::uint64_t bits = random.next();
    const std::size_t layer = (bits >> 4U) % Ziggurat::layers;
    const double x = (2 * Generator::one_to_two(bits) - 3) * ziggurat.edge[layer];
    if (std::abs(x) < ziggurat.edge[layer + 1]) return x;
    if (layer == 0) return std::copysign(normal_tail(random), x);
    const double floor = ziggurat.height[layer];
    const double y = floor + random.uniform() * (ziggurat.height[layer + 1] - floor);
    if (y < math::exp(-0.5 * x * x)) return x;
  }
}

// Marsaglia and Tsang (2000).
double standard_gamma(Generator& random, double shape) {
  const double boost = shape < 1 ? math::exp(-random.exponential() / shape) : 1;
  const double d = (shape < 1 ? shape + 1 : shape) - 1.0 / 3;
  const double c = 1 / std::sqrt(9 * d);
  while (true) {
    const double x = standard_normal(random);
    const double root = 1 + c * x;
    if (root <= 0) continue;
    const double v = root * root * root;
    const double u = random.open_uniform();
    const double z = x * x;
    if (u < 1 - 0.0331 * z * z || math::log(u) < 0.5 * z + d * (1 - v + math::log(v))) {
      return boost * d * v;
    }
  }
}

double poisson(Generator& random, double mean) {
  if (!(mean > 0)) return 0;
  if (mean > 0x1p60) return mean;  // beyond any count: the caller reports the overflow
  return mean < 10 ? poisson_by_inversion(random, mean) : poisson_from_normal(random, mean);
}

double binomial(Generator& random, double trials, double probability) {
  return binomial_law::draw(random, trials, probability);
}

double geometric(Generator& random, double probability) {
  return std::floor(random.exponential() / math::escape_hazard(probability));
}

}  // namespace epijump
