#include "gradient/traced_delay.hpp"

#include "math/log_masses.hpp"
#include "math/quiet_gsl.hpp"

namespace epijump::gradient {
namespace {

constexpr double negligible_share = 1e-9;

Value gamma_share(Value shape, Value x) { return x.graph->apply(Special::GammaShare, shape, x); }

Value log_factorial(Value x) {
  return apply(Special::Stirling, x) + (x + 0.5) * log(x) - x + 0.5 * math::log_two_pi;
}

}  // namespace

void TracedDelay::note(Value firings, double time) {
  const double begin = bins_.empty() ? time : bins_.back().end;
  bins_.push_back({begin, time, firings, even_lag(firings, graph_.constant((time - begin) / 2))});
}

void TracedDelay::read_arguments() {
  const Delay& delay = report_.delay;
  if (delay.arguments.empty()) return;
  slots_.execute(report_.program);
  const std::array arguments{slots_[delay.arguments.front()], slots_[delay.arguments.back()]};
  if (std::exchange(arguments_, arguments) == arguments) return;
  lines_.clear();
  const auto [a, b] = arguments;
  if (delay.law != Law::LogNormal && delay.law != Law::Shifted) graph_.require(a);
  if (delay.law == Law::Uniform) graph_.require(b - a);
  if (delay.law == Law::Gamma || delay.law == Law::Weibull) require_positive(a);
  if (report_.smooth && delay.law != Law::Exponential) require_positive(b);
}

TracedDelay::Moments TracedDelay::smooth_until(double age) {
  const auto [a, b] = arguments_;
  const auto moments = [](auto moment) { return Moments{moment(0), moment(1), moment(2)}; };
  if (report_.delay.law == Law::LogNormal) {
    const Value z = (math::log(age) - a) / b;
    return moments([&](double order) {
      const Value shift = order * b;
      return exp(order * a + 0.5 * shift * shift + apply(Special::LogNormalTail, shift - z));
    });
  }
  if (report_.delay.law == Law::Weibull) {
    const Value hazard = min(apply(Op::Power, age / b, a), 1e100);
    return moments([&](double order) {
      const Value below = gamma_share(1 + order / a, hazard);
      return order == 0 ? below : exp(order * log(b) + log_factorial(order / a) + log(below));
    });
  }
  const bool is_gamma = report_.delay.law == Law::Gamma;
  const Value shape = is_gamma ? a : graph_.value(one);
  const Value scale = is_gamma ? b : 1 / a;
  const Value x = age / scale;
  // Each lower shape adds one more term to the same series.
  const Value higher = shape + 1;
  const Value term = exp(higher * log(x / higher) + (higher - x) -
                         apply(Special::Stirling, higher) - 0.5 * (math::log_two_pi + log(higher)));
  const Value third = gamma_share(shape + 2, x);
  return {third + term + share(term * higher, x), (third + term) * (shape * scale),
          third * (shape * scale * higher * scale)};
}

TracedDelay::Moments TracedDelay::until(double age) {
  const Value none = graph_.value(zero);
  if (!(age > 0)) return {none, none, none};
  if (report_.smooth) return smooth_until(age);
  if (const Delay& delay = report_.delay; delay.law != Law::Fixed && delay.law != Law::Uniform) {
    DelayCurve::Arguments numbers{};  // no other law takes formulas
    for (std::size_t index = 0; index < delay.arguments.size(); ++index)
      numbers[index] = graph_.number(arguments_[index].id, 0);
    const QuietGsl quiet;
    const DelayCurve::Moments known = curve_.until(age, numbers);
    return {graph_.constant(known.share), graph_.constant(known.first), none};
  }
  const auto [low, high] = arguments_;
  const Value over = apply(Op::LessEqual, high, age);
  const Value part = where(over, graph_.value(one), share(max(age - low, 0), high - low));
  return {part, 0.5 * part * (low + min(age, high)), none};
}

TracedDelay::Line TracedDelay::nearest_line(double low, double high) {
  if (!(high > 0)) return {graph_.value(zero), graph_.value(zero)};
  const auto [known, is_new] = lines_.try_emplace({low, high});
  if (!is_new) return known->second;
  const Moments newer = until(low);
  const Moments older = until(high);
  const double width = high - low;
  const Value area = (high * older.share - older.first) - (low * newer.share - newer.first);
  // At a tie the slope is the second operand's, and a delay that ends at an edge must have one.
  const Value mean = min(older.share, max(newer.share, area / width));
  if (!report_.smooth) return known->second = {mean, graph_.value(zero)};
  const Value weighted =
      (high * high * older.share - older.second) - (low * low * newer.share - newer.second);
  const Value tilt = 0.5 * weighted - (low + high) / 2 * area;
  const Value gain = max(min(12 / (width * width) * tilt, 1.5 * (older.share - newer.share)), 0);
  return known->second = {mean - 0.5 * gain, gain / width};
}

void TracedDelay::tidy(const Lattice& lattice, double settled) {
  read_arguments();
  // If the delay is not known, no bin is ever over.
  const auto is_over = [&](const Bin& bin) {
    return apply(Op::LessEqual, 1 - negligible_share, until(settled - bin.end).share).id == one;
  };
  const double now = bins_.back().end;
  bins_.erase(bins_.begin(), std::ranges::find_if_not(bins_, is_over));
  if (bins_.empty()) bins_.push_back({now, now, graph_.value(zero), graph_.value(zero)});
  if (!report_.smooth) return;
  std::vector<Bin> joined;
  for (const Bin& bin : bins_) {
    if (joined.empty() || !lattice.joins(joined.back().begin, bin.begin, bin.end, settled)) {
      joined.push_back(bin);
      continue;
    }
    Bin& older = joined.back();
    older.lag = joined_lag(older.count, older.lag, bin.lag, graph_.constant(bin.end - bin.begin));
    older.count = older.count + bin.count;
    older.end = bin.end;
  }
  bins_ = std::move(joined);
}

Value TracedDelay::expected(double begin) {
  const double now = bins_.back().end;
  std::vector<Summand> reported;
  for (const Bin& bin : bins_) {
    if (bin.count.id == zero) continue;
    const Line by_now = nearest_line(now - bin.end, now - bin.begin);
    const Line before = nearest_line(begin - bin.end, begin - bin.begin);
    const Value of_count = by_now.of_count - before.of_count;
    const Value of_lag = by_now.of_lag - before.of_lag;
    const Value half_width = graph_.constant((bin.end - bin.begin) / 2);
    if (bin.lag == even_lag(bin.count, half_width)) {
      reported.push_back({1, bin.count.id, (of_count + half_width * of_lag).id});
    } else {
      reported.push_back({1, bin.count.id, of_count.id});
      reported.push_back({1, bin.lag.id, of_lag.id});
    }
  }
  return max(0, graph_.sum(reported));
}

}  // namespace epijump::gradient
