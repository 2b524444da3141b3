#include "engines/tau/leap_limits.hpp"

namespace epijump {
namespace {

// Below this, one firing changes a count by over a tenth, and a leap could well empty it.
constexpr double critical_firings = 10;
// A leap is at most this many epsilons of a count's own relaxation time, and never so long as to be
// unstable: two counts that feed each other relax twice as fast as either alone.
constexpr double relaxations_per_epsilon = 5;
constexpr double most_relaxations = 0.5;
// Whatever epsilon is, zero stays 6 standard deviations beyond a leap's mean. Drawing again after a
// negative count favours the quiet leaps, so it has to be rare.
constexpr double most_drift = 0.4;
constexpr double most_deviation = 0.1;
// A measure costs an evaluation for each compartment, so each adds a leap to these. That keeps it
// to a small share of the work. At the usual epsilon, a count changes about e-fold meanwhile.
constexpr double leaps_between_measures = 16;
constexpr double usual_epsilon = 0.05;
// An implicit leap costs many explicit ones, so it must be this many times as long.
constexpr double stiffness = 20;
// In this many relaxation times, under 2% of a disturbance is left.
constexpr double relaxations_to_settle = 4;

}  // namespace

LeapLimits::LeapLimits(State& state, Reactions& reactions, double epsilon)
    : state_(state),
      net_(state.net),
      reactions_(reactions),
      sensitivities_(net_, reactions),
      forcing_(state, epsilon),
      thresholds_(state),
      look_ahead_(state, reactions, epsilon),
      fast_noise_(state, reactions, sensitivities_, epsilon),
      epsilon_(epsilon),
      touching_(reactions.dimension()),
      critical_(reactions.size()),
      leaping_rates_(reactions.size()),
      drift_(reactions.dimension()),
      spread_(reactions.dimension()) {
  for (std::uint32_t index = 0; index < reactions.size(); ++index) {
    for (const Change& change : reactions.changes(index)) {
      touching_[change.slot].push_back({index, change.amount});
      largest_change_ = std::max(largest_change_, std::abs(change.amount));
    }
  }
}

// Beyond the usual rule, a reaction that adds to a small count or a small N is critical too, if a
// rate depends on it. So the first few cases of an outbreak come one by one, whatever else is
// leaping, and a rate that is zero for want of them stays zero throughout a leap.
void LeapLimits::mark_critical(const std::vector<double>& counts) {
  std::ranges::fill(critical_, 0);
  for (std::size_t count = 0; count < counts.size(); ++count) {
    if (counts[count] >= critical_firings * largest_change_) continue;
    const double total = state_.patch(count / net_.counts())[net_.total()];
    for (const auto [index, amount] : touching_[count]) {
      const double few = critical_firings * std::abs(amount);
      const bool matters =
          amount < 0 || sensitivities_.read(count) || (sensitivities_.reads_total() && total < few);
      if (matters && counts[count] < few) critical_[index] = 1;
    }
  }
}

void LeapLimits::measure(const std::vector<double>& counts, const std::vector<double>& rates) {
  sensitivities_.measure(counts, rates, state_.time, critical_);
  reactions_.commit(counts, state_.time);
  // A stretch that has outlasted the sensitivities is long enough.
  const bool outlasted = leaps_left_ == 1 && state_.time < forcing_end_;
  if (net_.timed) forcing_width_ = forcing_.width(forcing_width_ * (outlasted ? 1 : 2));
  forcing_end_ = net_.timed ? state_.time + forcing_width_ : math::largest;
  // Longer leaps put a measure out of date sooner.
  leaps_left_ = 1 + std::ceil((leaps_between_measures + net_.counts()) *
                              std::min(usual_epsilon / epsilon_, 1.0));
}

bool LeapLimits::stiff() const {
  return sensitivities_.relaxation() > stiffness * sensitivities_.slow_relaxation();
}

void LeapLimits::add_up_flows(const std::vector<double>& rates, bool slow_only) {
  for (std::size_t index = 0; index < rates.size(); ++index) {
    const bool left_out = critical(index) || (slow_only && sensitivities_.fast(index));
    leaping_rates_[index] = left_out ? 0 : rates[index];
  }
  for (std::size_t count = 0; count < drift_.size(); ++count) {
    double drift = 0;
    double spread = 0;
    for (const auto [index, amount] : touching_[count]) {
      const double flow = amount * leaping_rates_[index];
      drift += flow;
      spread += flow * amount;
    }
    drift_[count] = drift;
    spread_[count] = spread;
  }
}

/// The share by which one more in a count may change a rate. Its part in N is taken afresh, since a
/// count that nothing names can grow many times over between two measures.
double LeapLimits::leverage(const std::vector<double>& counts, std::size_t patch,
                            std::size_t count) const {
  const double own = sensitivities_.order(count) / (counts[count] + 1);
  if (sensitivities_.read(count) || !sensitivities_.reads_total()) return own;
  return std::max(own, 1 / (state_.patch(patch)[net_.total()] + 1));
}

double LeapLimits::longest(const std::vector<double>& counts, const std::vector<double>& rates,
                           bool slow_only) {
  add_up_flows(rates, slow_only);
  double pace = (slow_only ? sensitivities_.slow_relaxation() : sensitivities_.relaxation()) /
                std::min(relaxations_per_epsilon * epsilon_, most_relaxations);
  if (net_.timed) pace = std::max(pace, Forcing::leaps_per_stretch / forcing_width_);
  const double per_drift = 1 / std::min(epsilon_, most_drift);
  const double per_deviation = 1 / std::min(epsilon_, most_deviation);
  for (std::size_t patch = 0, count = 0; patch < net_.patches; ++patch) {
    for (Slot compartment = 0; compartment < net_.counts(); ++compartment, ++count) {
      // Both the mean and the deviation of the change are limited, but never to less than one.
      const double share = leverage(counts, patch, count);
      const double noise = std::min(share * per_deviation, 1.0);
      pace = std::max({pace, std::abs(drift_[count]) * std::min(share * per_drift, 1.0),
                       spread_[count] * noise * noise});
    }
  }
  const double length = 1 / pace;
  if (net_.margins.empty()) return length;
  return std::min(length, 1 / thresholds_.pace(drift_, spread_, length));
}

LeapLimits::Limits LeapLimits::assess(const std::vector<double>& counts,
                                      const std::vector<double>& rates) {
  curved_ = look_ahead_.needed();
  mark_critical(counts);
  if (leaps_left_ <= 1 || state_.time >= forcing_end_ ||
      (stiff() && sensitivities_.left_equilibrium(rates, critical_))) {
    measure(counts, rates);
  }
  leaps_left_ -= 1;

  Limits limits{.total_rate = 0,
                .critical_rate = 0,
                .explicit_leap = longest(counts, rates, false),
                .implicit_leap = 0,
                .settling = relaxations_to_settle / sensitivities_.relaxation(),
                .forcing_end = forcing_end_};
  for (std::size_t index = 0; index < rates.size(); ++index) {
    limits.total_rate += rates[index];
    limits.critical_rate += critical(index) ? rates[index] : 0;
  }
  if (stiff()) {
    const double leap = longest(counts, rates, true);
    if (leap > stiffness * limits.explicit_leap) {
      if (!fast_noise_.matters(counts, rates, {drift_, spread_}, leap)) limits.implicit_leap = leap;
      reactions_.commit(counts, state_.time);
    }
  }
  return limits;
}

bool LeapLimits::allows_explicit(const std::vector<double>& counts,
                                 const std::vector<double>& rates, double length) {
  if (!curved_) return true;
  if (stiff()) add_up_flows(rates, false);  // they were last those of the slow reactions
  if (look_ahead_.smooth(counts, rates, drift_, leaping_rates_, length)) return true;
  forget();  // the sensitivities did not foresee this
  return false;
}

// The limit on an implicit leap knows only what the slow reactions do directly. The fast pairs pass
// that on to other counts, and a chain of them can itself be far from its equilibrium.
bool LeapLimits::allows_implicit(const std::vector<double>& counts,
                                 const std::vector<double>& rates, std::span<const double> drift,
                                 double length) {
  reactions_.commit(counts, state_.time);
  add_up_flows(rates, true);
  for (std::size_t count = 0; count < counts.size(); ++count) {
    // Twice the usual change, so that a leap which the slow reactions just allow is not refused.
    const double change = std::abs(drift[count]) * length;
    if (change > 2 && change * leverage(counts, count / net_.counts(), count) > 2 * epsilon_)
      return false;
  }
  // The slack is for rounding, where a threshold is what set the length.
  if (thresholds_.pace(drift, spread_, length) * length > 1.01) return false;
  return !curved_ || look_ahead_.smooth(counts, rates, drift, leaping_rates_, length);
}

void LeapLimits::save(Writer& writer) const {
  writer.numbers(std::array{leaps_left_, forcing_width_});
  if (leaps_left_ > 0) sensitivities_.save(writer, forcing_end_);
}

void LeapLimits::load(Reader& reader) {
  leaps_left_ = reader.between(0, leaps_between_measures + net_.counts());
  forcing_width_ = reader.at_least(math::smallest_normal);
  if (leaps_left_ > 0) forcing_end_ = sensitivities_.load(reader);
}

}  // namespace epijump
