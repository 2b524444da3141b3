#include "engines/leap/single_events.hpp"

#include "engines/leap/costs.hpp"

namespace epijump {

SingleEvents::SingleEvents(const State& state, const Routes& routes)
    : state_(state), routes_(routes), indices_(routes.size(), absent) {}

void SingleEvents::clear() {
  for (const Entry& entry : entries_) indices_[entry.route] = absent;
  entries_.clear();
  counts_.clear();
}

void SingleEvents::take(std::uint32_t route, double lower, double upper) {
  if (indices_[route] != absent) return;
  indices_[route] = static_cast<std::uint32_t>(entries_.size());
  entries_.push_back({route, state_.net.one(), lower, upper - lower});
}

void SingleEvents::consider(std::size_t patch, Slot count, const Range* ranges,
                            std::span<const double> lower, std::span<const double> upper) {
  const std::size_t place = patch * state_.width + count;
  const auto rest_of = [&](std::uint32_t route) {
    const auto [constant, first, second] = routes_[route].rate;
    const double share = routes_[route].share;
    const Range rest =
        ranges[constant] * ranges[first == count ? second : first] * Range{share, share};
    return rest.is_rate() && upper[route] > 0 ? rest : Range{};
  };
  double rests = 0;
  for (const std::uint32_t route : routes_.multiples(place)) rests += rest_of(route).low;
  double events = rests * state_.slots[place];
  for (const Routes::Mover& mover : routes_.movers(patch, count)) events += lower[mover.route];
  if (!(rests * ranges[count].width() > 2 * events)) return;

  counts_.emplace_back(patch, count);
  for (const Routes::Mover& mover : routes_.movers(patch, count))
    take(mover.route, lower[mover.route], upper[mover.route]);
  for (const std::uint32_t route : routes_.multiples(place)) {
    const Range rest = rest_of(route);
    if (rest.low == 0) continue;
    take(route, 0, 0);
    entries_[indices_[route]] = {route, place, rest.low, ranges[count].high * rest.width()};
  }
}

void SingleEvents::limit_to_supply(std::vector<double>& rates, double span) const {
  for (const auto& [patch, count] : counts_) {
    const std::size_t place = patch * state_.width + count;
    double supply = state_.slots[place] / span;
    for (const Routes::Mover& mover : routes_.movers(patch, count))
      supply += mover.gain * rates[mover.route];
    for (const Routes::Mover& mover : routes_.movers(patch, count)) {
      if (mover.loss > 0) rates[mover.route] = std::min(rates[mover.route], supply);
    }
  }
}

double SingleEvents::cost(std::size_t route) const {
  std::size_t updates = 0;
  routes_.for_each_place(route,
                         [&](std::size_t place) { updates += routes_.multiples(place).size(); });
  return Costs::single + 10 * static_cast<double>(updates);
}

void SingleEvents::start(Generator& random) {
  rates_ = SumTree(entries_.size());
  for (std::size_t index = 0; index < entries_.size(); ++index)
    rates_.stage(index, sure_rate(entries_[index]));
  rates_.sum_all();
  hazard_ = random.exponential();
}

std::optional<std::size_t> SingleEvents::next(double& now, double until, Generator& random) {
  while (rates_.total() > 0) {
    const double time = after(now, hazard_ / rates_.total());
    if (time >= until) break;
    now = time;
    hazard_ = random.exponential();
    std::array height{random.uniform() * rates_.total()};
    std::array<std::size_t, 1> leaf{};
    rates_.find(height, leaf);
    if (rates_.weight(leaf[0]) > 0) return entries_[leaf[0]].route;  // but for rounding, it is
  }
  hazard_ -= rates_.total() * (until - now);
  now = until;
  return std::nullopt;
}

void SingleEvents::fired(std::size_t route) {
  routes_.for_each_place(route, [&](std::size_t place) {
    for (const std::uint32_t multiple : routes_.multiples(place)) {
      const Entry* entry = entry_of(multiple);
      if (entry != nullptr && entry->place == place)
        rates_.set(indices_[multiple], sure_rate(*entry));
    }
  });
}

}  // namespace epijump
