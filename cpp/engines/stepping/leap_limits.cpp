#include "engines/stepping/leap_limits.hpp"

#include <map>

#include "engines/exact/window.hpp"

namespace epijump {
namespace {

constexpr double critical_firings = 10;
// A leap is at most this many epsilons of a count's own relaxation time, and never so long as to be
// unstable: two counts that feed each other relax twice as fast as either alone.
constexpr double relaxations_per_epsilon = 5;
constexpr double most_relaxations = 0.5;
constexpr double leaps_between_measures = 16;  // and one more for each compartment
constexpr double balance = 0.05;
constexpr double stiffness = 20;
constexpr std::size_t largest_implicit = 200;  // its Jacobian is dense

}  // namespace

LeapLimits::LeapLimits(State& state, Reactions& reactions, double epsilon)
    : state_(state),
      net_(state.net),
      reactions_(reactions),
      thresholds_(state),
      epsilon_(epsilon),
      read_(reactions.dimension()),
      touching_(reactions.dimension()),
      critical_(reactions.size()),
      order_(reactions.dimension()),
      fast_(reactions.size()),
      drift_(reactions.dimension()),
      spread_(reactions.dimension()),
      nudged_rates_(reactions.size()) {
  for (std::size_t count = 0; count < read_.size(); ++count)
    read_[count] = net_.read[count % net_.counts()] ? 1 : 0;
  for (std::uint32_t index = 0; index < reactions.size(); ++index) {
    for (const Change& change : reactions.changes(index)) {
      touching_[change.slot].push_back({index, change.amount});
      largest_change_ = std::max(largest_change_, std::abs(change.amount));
    }
  }
  if (reactions.dimension() <= largest_implicit) find_pairs();
}

void LeapLimits::find_pairs() {
  std::multimap<std::map<Slot, double>, std::size_t> awaited;
  for (std::size_t index = 0; index < reactions_.size(); ++index) {
    std::map<Slot, double> effect;
    std::map<Slot, double> opposite;
    for (const Change& change : reactions_.changes(index)) {
      effect[change.slot] = change.amount;
      opposite[change.slot] = -change.amount;
    }
    const auto [first, last] = awaited.equal_range(effect);
    for (auto match = first; match != last; ++match) pairs_.push_back({match->second, index});
    awaited.emplace(opposite, index);
  }
}

// Beyond the usual rule, a reaction that adds to a small count is critical too, if a rate depends
// on that count. So the first few cases of an outbreak come one by one, whatever else is leaping.
void LeapLimits::mark_critical(const std::vector<double>& counts) {
  if (std::ranges::min(counts) >= critical_firings * largest_change_) {
    std::ranges::fill(critical_, 0);
    return;
  }
  for (std::size_t index = 0; index < critical_.size(); ++index) {
    bool critical = false;
    for (const Change& change : reactions_.changes(index)) {
      const bool matters = change.amount < 0 || read_[change.slot] != 0;
      critical =
          critical || (matters && counts[change.slot] < critical_firings * std::abs(change.amount));
    }
    critical_[index] = critical ? 1 : 0;
  }
}

bool LeapLimits::balanced(const Pair& pair, const std::vector<double>& rates) const {
  const auto [low, high] = std::minmax(rates[pair.forward], rates[pair.backward]);
  return low > 0 && high - low <= balance * low && !critical(pair.forward) &&
         !critical(pair.backward);
}

void LeapLimits::measure(const std::vector<double>& counts, const std::vector<double>& rates) {
  sensitivities_.clear();
  summed_.assign(rates.size(), 0);
  highest_.assign(rates.size(), 0);
  nudged_ = counts;
  const auto nudge = [&](std::size_t count) { return 1e-6 * (counts[count] + 1); };
  for (Slot compartment = 0; compartment < net_.counts(); ++compartment) {
    for (std::size_t count = compartment; count < counts.size(); count += net_.counts())
      nudged_[count] += nudge(count);
    reactions_.evaluate(nudged_, state_.time, nudged_rates_);
    for (std::size_t count = compartment; count < counts.size(); count += net_.counts())
      nudged_[count] = counts[count];
    for (std::size_t index = 0; index < rates.size(); ++index) {
      if (rates[index] == 0 || nudged_rates_[index] == rates[index]) continue;
      const std::size_t count = std::size_t{reactions_[index].patch} * net_.counts() + compartment;
      const double slope = std::abs(nudged_rates_[index] - rates[index]) / nudge(count);
      const double elasticity = std::fmin(slope * (counts[count] + 1) / rates[index], 1e6);
      sensitivities_.push_back({index, count, std::fmin(slope, 1e300), elasticity});
      summed_[index] += elasticity;
      highest_[index] = std::max(highest_[index], elasticity);
    }
  }

  std::ranges::fill(fast_, 0);
  for (const Pair& pair : pairs_) {
    if (balanced(pair, rates)) fast_[pair.forward] = fast_[pair.backward] = 1;
  }
  std::ranges::copy(read_, order_.begin());
  drift_.assign(counts.size(), 0);   // here: relaxation rates
  spread_.assign(counts.size(), 0);  // and those without the fast pairs
  for (const auto& [index, count, slope, elasticity] : sensitivities_) {
    // For mass action this is the reaction's order.
    order_[count] = std::max(order_[count], summed_[index] * elasticity / highest_[index]);
    for (const Change& change : reactions_.changes(index)) {
      if (change.slot != count || critical(index)) continue;
      drift_[count] += slope * std::abs(change.amount);
      spread_[count] += slope * std::abs(change.amount) * (1 - fast_[index]);
    }
  }
  relaxation_ = *std::ranges::max_element(drift_);
  slow_relaxation_ = *std::ranges::max_element(spread_);
  reactions_.commit(counts, state_.time);
  measure_forcing();
  leaps_left_ = leaps_between_measures + net_.counts();
}

/// Finds a stretch over which time alone moves no rate by more than epsilon from its middle.
void LeapLimits::measure_forcing() {
  forcing_end_ = math::largest;
  if (!net_.timed) return;
  const auto steady = [&](double width) {
    if (!std::isfinite(Window::bound(state_, state_.time, state_.time + width).gap)) return false;
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      for (const Transition& transition : net_.transitions) {
        if (!transition.timed) continue;
        const double gap = transition.gap.value(state_.patch(patch));
        const double upper = gap + transition.lower.value(state_.patch(patch));
        if (gap > epsilon_ * std::max(2 * upper, epsilon_ / width)) return false;
      }
    }
    return true;
  };
  const double narrowest = 1e-12 * (std::abs(state_.time) + 1e-100);
  forcing_width_ = std::clamp(2 * forcing_width_, narrowest, 1e300);
  while (forcing_width_ > narrowest && !steady(forcing_width_)) forcing_width_ /= 2;
  forcing_end_ = state_.time + forcing_width_;
}

double LeapLimits::longest(const std::vector<double>& counts, const std::vector<double>& rates,
                           bool slow_only) {
  for (std::size_t count = 0; count < counts.size(); ++count) {
    double drift = 0;
    double spread = 0;
    for (const auto [index, amount] : touching_[count]) {
      const double flow =
          critical(index) || (slow_only && fast_[index] != 0) ? 0 : amount * rates[index];
      drift += flow;
      spread += flow * amount;
    }
    drift_[count] = drift;
    spread_[count] = spread;
  }
  double pace = (slow_only ? slow_relaxation_ : relaxation_) /
                std::min(relaxations_per_epsilon * epsilon_, most_relaxations);
  for (std::size_t count = 0; count < counts.size(); ++count) {
    const double per_allowed = std::min(order_[count] / (epsilon_ * (counts[count] + 1)), 1.0);
    pace = std::max(
        {pace, std::abs(drift_[count]) * per_allowed, spread_[count] * per_allowed * per_allowed});
  }
  pace = std::max(pace, thresholds_.pace(drift_, spread_));
  // Around a season's peak the rates stay level for long, but they curve.
  return std::min(1 / pace, net_.timed ? forcing_width_ / 4 : math::infinity);
}

LeapLimits::Limits LeapLimits::assess(const std::vector<double>& counts,
                                      const std::vector<double>& rates) {
  mark_critical(counts);
  const bool upset = std::ranges::any_of(pairs_, [&](const Pair& pair) {
    return fast_[pair.forward] != 0 && fast_[pair.backward] != 0 &&
           relaxation_ > stiffness * slow_relaxation_ && !balanced(pair, rates);
  });
  if (leaps_left_ <= 0 || state_.time >= forcing_end_ || upset) measure(counts, rates);
  leaps_left_ -= 1;

  Limits limits{0, 0, longest(counts, rates, false), 0, 4 / relaxation_, forcing_end_};
  for (std::size_t index = 0; index < rates.size(); ++index) {
    limits.total_rate += rates[index];
    limits.critical_rate += critical(index) ? rates[index] : 0;
  }
  if (relaxation_ > stiffness * slow_relaxation_) {
    const double leap = longest(counts, rates, true);
    if (leap > stiffness * limits.explicit_leap) limits.implicit_leap = leap;
  }
  return limits;
}

void LeapLimits::save(Writer& writer) const {
  writer.numbers(std::array{leaps_left_, forcing_width_});
  if (leaps_left_ <= 0) return;
  writer.numbers(std::array{relaxation_, slow_relaxation_, forcing_end_});
  writer.numbers(order_);
  writer.numbers(fast_);
}

void LeapLimits::load(Reader& reader) {
  leaps_left_ = reader.between(0, leaps_between_measures + net_.counts());
  forcing_width_ = reader.at_least(math::smallest_normal);
  if (leaps_left_ <= 0) return;
  relaxation_ = reader.at_least(0);
  slow_relaxation_ = reader.at_least(0);
  forcing_end_ = reader.finite();
  reader.sizes(order_);
  reader.sizes(fast_);
}

}  // namespace epijump
