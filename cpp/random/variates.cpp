#include "random/variates.hpp"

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

/// Whether `height` is at most the probability of `count`, in a form that keeps its digits when the
/// mean is in the billions.
bool under_poisson_mass(double height, double count, double mean) {
  if (count < 10) {
    const double inverse = math::inverse_factorial[static_cast<std::size_t>(count)];
    return math::log(height / inverse) <= count * math::log(mean) - mean;
  }
  const double r = 1 / count;
  const double z = r * r;
  const double stirling = r * (1.0 / 12 - z * (1.0 / 360 - z * (1.0 / 1260 - z * (1.0 / 1680))));
  const double excess = count - mean;
  return 0.5 * math::log_normal_range(height * height * math::two_pi * count) <=
         excess - count * math::escape_hazard(excess * r) - stirling;
}

/// Transformed rejection with a squeeze (Hoermann 1993), for means of 10 and above.
double poisson_by_rejection(Generator& random, double mean) {
  const double b = 0.931 + 2.53 * std::sqrt(mean);
  const double a = -0.059 + 0.02483 * b;
  while (true) {
    const double u = random.open_uniform() - 0.5;
    const double v = random.open_uniform();
    const double margin = 0.5 - std::abs(u);
    const double position = (2 * a / margin + b) * u + mean + 0.43;
    if (position < 0 || position > 0x1p62) continue;
    const auto count = static_cast<double>(static_cast<std::int64_t>(position));
    if (margin >= 0.07 && (0.9277 - v) * (b - 2) >= 3.6224) return count;
    if (margin < 0.013 && v > margin) continue;
    const double height = v * (1.1239 * (b - 3.4) + 1.1328) * margin * margin /
                          ((b - 3.4) * (a + b * margin * margin));
    if (under_poisson_mass(height, count, mean)) return count;
  }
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
  return mean < 10 ? poisson_by_inversion(random, mean) : poisson_by_rejection(random, mean);
}

double geometric(Generator& random, double probability) {
  return std::floor(random.exponential() / math::escape_hazard(probability));
}

}  // namespace epijump
