#include "state/delay_bins.hpp"

#include <gsl/gsl_sf_gamma.h>

#include <algorithm>
#include <bit>
#include <cstdint>

#include "math/instants.hpp"
#include "math/log_masses.hpp"

namespace epijump {
namespace {

using Moments = DelayCurve::Moments;

constexpr double negligible_share = 1e-9;

/// The distribution function of a standard gamma variate.
double gamma_share(double shape, double x) {
  if (x > 2 * shape + 100) return 1;
  if (shape < 1e5) return std::clamp(gsl_sf_gamma_inc_P(shape, x), 0.0, 1.0);
  // GSL's series may not converge here, where the cube root is normal to within 1e-7.
  const double variance = 1 / (9 * shape);
  const double shortfall = 1 - variance - math::pow(x / shape, 1.0 / 3);
  return math::exp(math::log_normal_tail(shortfall / std::sqrt(variance)));
}

Moments gamma_until(double age, double shape, double x) {
  if (!(x > 0)) return {};
  const double scale = age / x;
  const double first = gamma_share(shape + 1, x) * shape * scale;
  const double second = gamma_share(shape + 2, x) * shape * scale * (shape + 1) * scale;
  return {gamma_share(shape, x), first, second};
}

Moments weibull_until(double age, double shape, double scale) {
  const double hazard = math::pow(age / scale, shape);
  const auto moment = [&](double order) {
    const double power = 1 + order / shape;
    return math::exp(order * math::log(scale) + gsl_sf_lngamma(power) +
                     math::log(gamma_share(power, hazard)));
  };
  return {gamma_share(1, hazard), moment(1), moment(2)};
}

Moments log_normal_until(double age, double mu, double sigma) {
  const double z = std::clamp((math::log(age) - mu) / sigma, -1e6, 1e6);
  const auto moment = [&](double order) {
    const double shift = order * sigma;
    return math::exp(order * mu + shift * shift / 2 + math::log_normal_tail(shift - z));
  };
  return {moment(0), moment(1), moment(2)};
}

Moments smooth_until(Law law, double age, double a, double b) {
  if (law == Law::Weibull) return weibull_until(age, a, b);
  if (law == Law::LogNormal) return log_normal_until(age, a, b);
  return law == Law::Gamma ? gamma_until(age, a, age / b) : gamma_until(age, 1, age * a);
}

/// On a grid the same ages come up in every row, and in every replicate.
Moments remembered(Law law, double age, const DelayCurve::Arguments& arguments) {
  struct Entry {
    Law law = Law::Fixed;
    double age = 0;
    DelayCurve::Arguments arguments{};
    Moments moments;
  };
  constexpr unsigned bits = 13;
  thread_local std::vector<Entry> entries(std::size_t{1} << bits);
  std::uint64_t key = 0;
  for (const double value : {arguments[0], arguments[1], age}) {
    key ^= std::bit_cast<std::uint64_t>(value);
    key = (key ^ (key >> 32U)) * 0x9e3779b97f4a7c15;
  }
  Entry& entry = entries[key >> (64 - bits)];
  if (entry.law != law || entry.age != age || entry.arguments != arguments)
    entry = {law, age, arguments, smooth_until(law, age, arguments[0], arguments[1])};
  return entry.moments;
}

/// F at some age u, and the integrals of F(v) and v F(v) up to u, which are found by parts.
struct Integrals {
  double age = 0;
  double share = 0;
  double plain = 0;
  double weighted = 0;
};

Integrals integrals_until(const DelayCurve& curve, const DelayCurve::Arguments& arguments,
                          double age) {
  const auto [share, first, second] = curve.until(age, arguments);
  if (share == 0) return {age};
  return {age, share, age * share - first, (age * age * share - second) / 2};
}

/// The line that is nearest to F between two ages, as its value at the lower and its slope.
///
/// F never falls, which bounds both its mean and that slope. That keeps rounding from spoiling a
/// narrow bin, and makes the line exact where F is level.
BinWeight nearest_line(const Integrals& low, const Integrals& high, bool smooth) {
  const double rise = high.share - low.share;
  if (!(rise > 0)) return {low.share};
  const double width = high.age - low.age;
  const double area = high.plain - low.plain;
  const double mean = std::clamp(area / width, low.share, high.share);
  if (!smooth) return {mean};
  const double tilt = (high.weighted - low.weighted) - (low.age + high.age) / 2 * area;
  const double gain = std::clamp(12 * tilt / width / width, 0.0, 1.5 * rise);
  return {mean - gain / 2, gain / width};
}

}  // namespace

DelayCurve::DelayCurve(const DurationLaw& law) : law_(&law) {
  double sum = 0;
  for (std::size_t index = 0; index < law.durations.size(); ++index) {
    const double weight = law.cumulative[index] - (index > 0 ? law.cumulative[index - 1] : 0);
    running_sums_.push_back(sum += weight * law.durations[index]);
  }
  for (std::size_t piece = 0; piece + 1 < law.table.hazards.size(); ++piece) {
    running_sums_.push_back(sum);
    sum += law.table.partial_mean(piece, math::infinity);
  }
}

Moments DelayCurve::until(double age, const Arguments& arguments) const {
  const auto [a, b] = arguments;
  if (law_->law == Law::Empirical) {
    const auto count = static_cast<std::size_t>(std::ranges::upper_bound(law_->durations, age) -
                                                law_->durations.begin());
    if (count == 0) return {};
    const double total = law_->cumulative.back();
    return {law_->cumulative[count - 1] / total, running_sums_[count - 1] / total};
  }
  if (law_->law == Law::Tabulated) {
    const double hazard = law_->table.hazard(age);
    const std::size_t piece = law_->table.piece_at(hazard);
    return {1 - math::exp(-hazard), running_sums_[piece] + law_->table.partial_mean(piece, hazard)};
  }
  if (law_->law == Law::Shifted) {
    if (age <= law_->shift) return {};
    const Moments rest = remembered(law_->base, age - law_->shift, arguments);
    return {rest.share, rest.first + law_->shift * rest.share};
  }
  if (law_->law == Law::Fixed || law_->law == Law::Uniform) {
    const double high = law_->law == Law::Fixed ? a : b;
    if (age < a) return {};
    const double share = age >= high ? 1 : (age - a) / (high - a);
    return {share, share * (a + std::min(age, high)) / 2};
  }
  return age > 0 ? remembered(law_->law, age, arguments) : Moments{};
}

std::size_t bins_over(const DelayCurve& curve, const DelayCurve::Arguments& arguments,
                      std::span<const double> edges, double settled) {
  std::size_t count = 0;
  while (count + 1 < edges.size() &&
         curve.until(settled - edges[count + 1], arguments).share >= 1 - negligible_share)
    ++count;
  return count;
}

void weigh_bins(const DelayCurve& curve, const DelayCurve::Arguments& arguments, bool smooth,
                std::span<const double> edges, double begin, std::vector<BinWeight>& weights) {
  weights.clear();
  const std::array ends{edges.back(), begin};
  std::array<Integrals, 2> older;
  for (std::size_t edge = 0; edge < edges.size(); ++edge) {
    std::array<BinWeight, 2> lines;
    for (std::size_t end = 0; end < 2; ++end) {
      const double age = ends[end] - edges[edge];
      const Integrals newer = integrals_until(curve, arguments, age);
      if (edge > 0 && edges[edge] > edges[edge - 1]) {
        lines[end] = nearest_line(newer, older[end], smooth);
      } else if (edge > 0 && age >= 0) {  // one instant, whose delay may end at the very end
        const double slack = smooth ? 0 : slack_of(ends[end], edges[edge]);
        lines[end] = {curve.until(age + slack, arguments).share};
      }
      older[end] = newer;
    }
    if (edge == 0) continue;
    weights.push_back({lines[0].of_count - lines[1].of_count, lines[0].of_lag - lines[1].of_lag});
    if (older[0].share == 0) return;
  }
}

}  // namespace epijump
