#include "engines/leap/box.hpp"

#include "engines/leap/trial.hpp"

namespace epijump {
namespace {

constexpr double negligible_firings = 1e-5;  // a route that expects fewer has a cap of 0

double whole_part(double x) { return static_cast<double>(static_cast<std::int64_t>(x)); }

}  // namespace

Box::Box(State& state, const Routes& routes, const Costs& costs)
    : caps(routes.size()),
      lower(routes.size()),
      upper(routes.size()),
      running_gap(routes.size()),
      state_(state),
      net_(state.net),
      routes_(routes),
      costs_(costs),
      // The chance that any route passes its cap is then about one in a hundred. The padding allows
      // for the skew of the Poisson law (Cornish and Fisher).
      deviations_(leap_trial.margin *
                  std::sqrt(5 + 1.6 * math::log(static_cast<double>(routes.size())))),
      padding_(std::max(deviations_ * deviations_ - 1, 0.0) / 6),
      ranges_(state.slots.size()) {
  const Formulas formulas(net_);
  std::vector<Slot> conditions;
  conditions.reserve(net_.whens.size());
  for (const std::uint32_t index : net_.whens)
    conditions.push_back(net_.interventions[index].condition);
  std::ranges::sort(conditions);
  conditions.erase(std::ranges::unique(conditions).begin(), conditions.end());
  for (const Slot condition : conditions) watches_.push_back({condition, formulas.of({condition})});

  std::vector<Slot> wanted = formulas.rate_slots();
  wanted.insert(wanted.end(), conditions.begin(), conditions.end());
  wanted.push_back(net_.total());
  for (const Transition& transition : net_.transitions) {
    rates_.push_back(
        {formulas.of(formulas.rate_slots(transition)), formulas.own_part(transition), {}});
    for (const Change& input : transition.inputs) wanted.push_back(input.slot);
  }
  all_ = formulas.of(wanted);
  wanted.insert(wanted.end(), all_.summed.begin(), all_.summed.end());
  all_ = formulas.of(wanted);
  global_costs_.resize(rates_.size());
  for (const Infection& infection : net_.infections) {
    forces_.emplace_back(net_, infection);
    rates_[infection.transition].source = formulas.source_part(infection);
  }

  for (std::size_t route = 0; route < routes.size(); ++route) {
    const Parts& parts = rates_[routes[route].transition];
    const std::size_t patch = routes[route].patch;
    double cost = Costs::doubt + cost_of_finding(parts.own, patch);
    if (routes[route].infects) cost += costs.source + cost_of_finding(parts.source, patch);
    doubt_costs_.push_back(cost);
  }
}

double Box::cost_of_finding(const Formula& formula, std::size_t patch) const {
  std::size_t draws = 0;
  for (const Slot count : formula.counts) draws += routes_.movers(patch, count).size();
  return 2 * Costs::effort(formula.program) +
         Costs::draw * static_cast<double>(std::min(draws, routes_.size()));
}

void Box::read_constants() {
  for (std::size_t place = 0; place < ranges_.size(); ++place)
    ranges_[place] = {state_.slots[place], state_.slots[place]};
}

void Box::bound_counts() {
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double* counts = state_.patch(patch);
    Range* ranges = ranges_of(patch);
    for (const Slot count : all_.counts) {
      Range range{counts[count], counts[count]};
      for (const auto& [route, gain, loss] : routes_.movers(patch, count)) {
        range.low -= loss * caps[route];
        range.high += gain * caps[route];
      }
      // No rate is above 0 while an input is missing, so the path never goes below this.
      ranges[count] = {std::max(range.low, 0.0), range.high};
    }
    ranges[net_.time()] = {start, end};
  }
  for (const std::size_t index : all_.totals)
    totals_.bound(net_, net_.totals[index], ranges_.data());
}

bool Box::settles(const Formula& formula, std::size_t patch, double time, double* results) {
  scratch_ranges_.assign(ranges_of(patch), ranges_of(patch) + state_.width);
  const double* counts = state_.patch(patch);
  for (const Slot count : formula.counts) scratch_ranges_[count] = {counts[count], counts[count]};
  scratch_ranges_[net_.time()] = {time, time};
  execute(formula.program, scratch_ranges_.data());
  if (!std::ranges::all_of(formula.results,
                           [&](Slot at) { return scratch_ranges_[at].is_point(); }))
    return false;
  for (const Slot slot : formula.results) {
    if (results != nullptr) results[slot] = scratch_ranges_[slot].low;
  }
  return true;
}

void Box::blame(const Formula& formula, std::size_t patch) {
  for (const Slot count : formula.counts) {
    for (const Routes::Mover& mover : routes_.movers(patch, count)) blamed_.push_back(mover.route);
  }
  for (const Slot count : formula.summed) {
    if (std::ranges::count(blamed_everywhere_, count) > 0) continue;
    blamed_everywhere_.push_back(count);
    for (std::size_t other = 0; other < net_.patches; ++other) {
      for (const Routes::Mover& mover : routes_.movers(other, count))
        blamed_.push_back(mover.route);
    }
  }
}

bool Box::check_patch(std::size_t patch) {
  Range* ranges = ranges_of(patch);
  execute(all_.program, ranges);
  bool valid = ranges[net_.total()].high < count_limit;
  for (const auto& [condition, formula] : watches_) {
    if (ranges[condition].is_point()) continue;
    valid = false;
    blame(formula, patch);
  }
  for (const Infection& infection : net_.infections) {
    if (force(infection.transition).admits(ranges)) continue;
    valid = false;
    blame(rates_[infection.transition].whole, patch);
  }
  return valid;
}

bool Box::surely_lacks_inputs(const Routes::Route& route) const {
  return std::ranges::any_of(net_.transitions[route.transition].inputs, [&](const Change& input) {
    return ranges_[route.patch * state_.width + input.slot].high < input.amount;
  });
}

bool Box::bound_routes() {
  bool valid = true;
  double gaps = 0;
  double uppers = 0;
  double cost = 0;
  for (std::size_t index = 0; index < routes_.size(); ++index) {
    const Routes::Route& route = routes_[index];
    Range rate;
    if (route.infects) {
      const ForceBounds::Victim& victim = force(route.transition).victim(route.patch);
      rate.low = victim.lower();
      rate.high = rate.low + (victim.own_strip() + victim.sources_strip() + victim.last_strip());
      cost += victim.last_strip() * costs_.leap;
    } else {
      const Range* ranges = ranges_of(route.patch);
      rate = (ranges[route.rate.constant] * ranges[route.rate.count]) * ranges[route.rate.factor];
      rate = {rate.low * route.share, rate.high * route.share};
    }
    if (!rate.is_rate()) [[unlikely]] {
      rate = {};
      if (!surely_lacks_inputs(route)) {
        valid = false;
        blame(rates_[route.transition].whole, route.patch);
      }
    }
    lower[index] = rate.low;
    uppers += upper[index] = rate.high;
    running_gap[index] = gaps += rate.width();
    cost += rate.width() * (doubt_costs_[index] + global_costs_[route.transition]);
  }
  total_upper = uppers;
  doubts_cost = cost * span();
  return valid && math::is_rate(uppers) && math::is_rate(doubts_cost);
}

bool Box::bound() {
  blamed_.clear();
  blamed_everywhere_.clear();
  bound_counts();
  bool valid = true;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) valid = check_patch(patch) && valid;
  if (!valid) return false;
  for (ForceBounds& bounds : forces_) bounds.bound(ranges_.data());
  const auto is_local = [&](const Formula& formula) {
    return formula.totals.empty() || settles(formula, 0, start, nullptr);
  };
  for (std::size_t index = 0; !all_.totals.empty() && index < rates_.size(); ++index) {
    const bool local = is_local(rates_[index].own) && is_local(rates_[index].source);
    global_costs_[index] = local ? 0 : costs_.leap;
  }
  return bound_routes();
}

bool Box::close() {
  start = end = state_.time;
  std::ranges::fill(caps, 0);
  return bound();
}

/// Lowers the blamed caps, and ends the span about when the first of them will be passed.
bool Box::cut(const std::vector<double>& rates) {
  std::ranges::sort(blamed_);
  blamed_.erase(std::ranges::unique(blamed_).begin(), blamed_.end());
  std::erase_if(blamed_, [&](std::uint32_t route) { return caps[route] == 0; });
  double fastest = 0;
  double shut = 0;  // the rate of those whose first firing is one too many
  for (const std::uint32_t route : blamed_) {
    caps[route] = whole_part(caps[route] / 3);
    fastest = std::max(fastest, rates[route] / (caps[route] + 1));
    shut += caps[route] == 0 ? rates[route] : 0;
  }
  end = std::min(end, start + 0.7 / std::max(fastest, shut));
  return !blamed_.empty();
}

bool Box::open(const std::vector<double>& rates, double span) {
  start = state_.time;
  end = start + span;
  for (std::size_t route = 0; route < caps.size(); ++route) {
    const double mean = rates[route] * span;
    caps[route] =
        mean > negligible_firings ? whole_part(mean + deviations_ * std::sqrt(mean) + padding_) : 0;
  }
  for (cuts = 0; end > start; ++cuts) {
    if (bound()) return true;
    if (!cut(rates)) break;
  }
  return false;
}

}  // namespace epijump
