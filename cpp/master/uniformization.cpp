#include "master/uniformization.hpp"

#include <cmath>
#include <numeric>

namespace epijump {
namespace {

constexpr double most_steps = 600;  // expected in a window; exp(-600) does not underflow
constexpr double tiniest = 1e-200;  // keeps clear of denormal numbers, which are slow

}  // namespace

double Uniformization::fastest_exit(Distribution& now, double tolerance) {
  const double negligible = std::max(tolerance / static_cast<double>(now.size()), tiniest);
  double fastest = 0;
  for (Index index = 0; index < now.size(); ++index) {
    if (now[index] > negligible) {
      fastest = std::max(fastest, chain_.exit_rate(index));
    } else {
      now[index] = 0;
    }
  }
  chain_.poller().add(now.size());
  return fastest;
}

void Uniformization::set_weights(double mean, double tolerance) {
  weights_.assign(1, std::exp(-mean));
  for (double steps = 1;; ++steps) {
    const double weight = weights_.back() * mean / steps;
    // The rest is below a geometric series.
    if (steps > mean && weight <= tolerance * (1 - mean / steps)) break;
    weights_.push_back(weight);
  }
  tails_.resize(weights_.size());
  std::partial_sum(weights_.rbegin(), weights_.rend(), tails_.rbegin());
}

void Uniformization::make_room() {
  const std::size_t size = chain_.states().size();
  for (Distribution* distribution : {&present_, &next_, &mixture_}) distribution->resize(size);
  active_.resize(size + 1);
  next_active_.resize(size + 1);
}

bool Uniformization::step(double weight, double rate, double negligible) {
  const double per_rate = 1 / rate;
  std::size_t count = 0;
  // Without a branch, which would be hard to predict.
  const auto add = [&](Index index, double probability) {
    const double before = next_[index];
    next_active_[count] = index;
    count += static_cast<std::size_t>(before == 0) & static_cast<std::size_t>(probability > 0);
    next_[index] = before + probability;
  };
  for (std::size_t place = 0; place < active_count_; ++place) {
    const Index index = active_[place];
    const double probability = std::exchange(present_[index], 0);
    if (probability <= negligible) continue;
    const double exit = chain_.exit_rate(index);
    if (exit > rate) {
      too_fast_ = exit;
      return false;
    }
    if (chain_.states().size() > next_.size()) make_room();
    mixture_[index] += weight * probability;
    const double share = probability * per_rate;
    add(index, share * (rate - exit));
    for (const MarkovChain::Edge& edge : chain_.edges(index)) add(edge.target, share * edge.rate);
  }
  chain_.poller().add(10 + active_count_ * chain_.degree());
  present_.swap(next_);
  active_.swap(next_active_);
  active_count_ = count;
  return true;
}

bool Uniformization::window(const Distribution& now, double rate, double tolerance) {
  present_ = now;
  next_.clear();
  mixture_.clear();
  make_room();
  active_count_ = 0;
  for (Index index = 0; index < now.size(); ++index) {
    if (now[index] > 0) active_[active_count_++] = index;
  }
  for (std::size_t steps = 0; steps < weights_.size(); ++steps) {
    // What is dropped now is missed only by this weight and the later ones.
    const double exposure = static_cast<double>(weights_.size() * active_count_) * tails_[steps];
    const double weight = weights_[steps] > 1e-50 ? weights_[steps] : 0;
    if (!step(weight, rate, std::max(tolerance / exposure, tiniest))) return false;
  }
  return true;
}

Distribution Uniformization::advance(Distribution now, double duration, double tolerance) {
  if (now.size() > chain_.states().size()) throw std::invalid_argument("unknown states");
  // A window drops probability at its outset, in its steps and by ending its series.
  const double allowance = tolerance / duration / 3;
  double outset = 0;
  for (double left = duration; left > 0;) {
    const double fastest = fastest_exit(now, outset);
    if (fastest == 0) break;
    double rate = fastest * (1 + headroom_);
    headroom_ = std::max(headroom_ / 2, 0.01);
    while (true) {
      const double length = std::min(left, most_steps / rate);
      if (!(left - length < left)) {
        throw SimulationError("a total rate of " + text(rate) +
                              " is too fast for uniformization; use method=\"implicit-euler\"");
      }
      outset = allowance * length;
      set_weights(rate * length, outset);
      if (window(now, rate, outset)) {
        left -= length;
        break;
      }
      headroom_ = std::min(std::max(4 * headroom_, 0.1), 1.0);
      rate = too_fast_ * (1 + headroom_);
    }
    now = mixture_;
  }
  return now;
}

}  // namespace epijump
