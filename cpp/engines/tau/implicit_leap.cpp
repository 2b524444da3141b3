#include "engines/tau/implicit_leap.hpp"

#include "engines/tau/leap_firings.hpp"

namespace epijump {

bool ImplicitLeap::prepare(std::span<const double> counts, double length) {
  const std::size_t size = counts.size();
  const double middle = state_.time + length / 2;
  length_ = 0;
  means_.resize(reactions_.size());
  nudged_rates_.resize(reactions_.size());
  slopes_.assign(reactions_.size() * size, 0);
  system_.reset(size);
  if (reactions_.evaluate(counts, middle, means_)) return false;
  nudged_.assign(counts.begin(), counts.end());
  for (std::size_t count = 0; count < size; ++count) {
    const double nudge = nudge_for(counts[count]);
    nudged_[count] += nudge;
    if (reactions_.evaluate(nudged_, middle, nudged_rates_)) return false;
    nudged_[count] = counts[count];
    system_.entry(count, count) += 1;
    for (std::size_t index = 0; index < means_.size(); ++index) {
      if (limits_.critical(index)) continue;
      const double slope = slopes_[index * size + count] =
          (nudged_rates_[index] - means_[index]) / nudge * length / 2;
      for (const Change& change : reactions_.changes(index))
        system_.entry(change.slot, count) -= change.amount * slope;
    }
  }
  for (std::size_t index = 0; index < means_.size(); ++index)
    means_[index] *= limits_.critical(index) ? 0 : length;

  if (!system_.factorise()) return false;
  length_ = length;
  return true;
}

std::span<const double> ImplicitLeap::drift(std::span<const double> counts) {
  shift_.assign(counts.size(), 0);
  for (std::size_t index = 0; index < means_.size(); ++index)
    reactions_.add(index, means_[index], shift_);
  system_.solve(shift_);
  // The leap mirrors a fast pair about its equilibrium. A second solve takes that out and leaves
  // the slow trend. The mirroring counts where it exceeds ten deviations of the pair's noise.
  drift_ = shift_;
  system_.solve(drift_);
  for (std::size_t count = 0; count < counts.size(); ++count) {
    const double beyond_noise = std::abs(shift_[count]) - 10 * std::sqrt(counts[count]);
    if (beyond_noise > std::abs(drift_[count])) drift_[count] = shift_[count];
    drift_[count] /= length_;
  }
  return drift_;
}

void ImplicitLeap::draw(std::span<double> extents) {
  const std::size_t size = system_.size();
  shift_.assign(size, 0);
  for (std::size_t index = 0; index < means_.size(); ++index) {
    extents[index] = poisson(state_.random, means_[index]);
    reactions_.add(index, extents[index], shift_);
  }
  system_.solve(shift_);
  for (std::size_t index = 0; index < means_.size(); ++index) {
    double correction = 0;
    for (std::size_t count = 0; count < size; ++count)
      correction += slopes_[index * size + count] * shift_[count];
    extents[index] = corrected_firings(state_.random, extents[index], means_[index], correction);
  }
}

}  // namespace epijump
