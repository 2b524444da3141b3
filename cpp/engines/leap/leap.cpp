#include "engines/leap/leap.hpp"

#include "random/variates.hpp"

namespace epijump {

Leap::Leap(State& state, Reactions& reactions, const Routes& routes, Box& box)
    : state_(state),
      reactions_(reactions),
      routes_(routes),
      box_(box),
      shown_(routes.size()),
      drawn_until_(routes.size()),
      counted_(routes.size()),
      counts_(reactions.dimension()),
      rates_(routes.size()) {}

UniformTimes Leap::stretch(std::size_t index) const {
  const Firings& batch = firings_[index];
  return {batch.start, batch.end, static_cast<std::uint64_t>(batch.count), keyed_word(key_, index)};
}

[[gnu::always_inline]] inline void Leap::add(std::size_t route, double start, double count) {
  firings_.push_back({route, start, now_, count});
  routes_.fire(route, count, state_);
  shown_[route] += count;
  passed_cap_ = passed_cap_ || shown_[route] > box_.caps[route];
}

[[gnu::always_inline]] inline void Leap::catch_up(std::size_t route, Generator& random) {
  const double start = drawn_until_[route];
  if (start == now_) return;
  drawn_until_[route] = now_;
  const double count = poisson(random, box_.lower[route] * (now_ - start));
  if (count > 0) add(route, start, count);
}

bool Leap::find(const Formula& formula, std::size_t patch, Generator& random) {
  for (const Slot count : formula.counts) {
    for (const Routes::Mover& mover : routes_.movers(patch, count)) catch_up(mover.route, random);
  }
  double* slots = state_.patch(patch);
  if (!formula.totals.empty())
    return !passed_cap_ && (box_.settles(formula, patch, now_, slots) || find_all_rates(random));
  slots[state_.net.time()] = now_;
  execute(formula.program, slots);
  return !passed_cap_;
}

bool Leap::find_all_rates(Generator& random) {
  for (std::size_t route = 0; route < routes_.size(); ++route) catch_up(route, random);
  if (passed_cap_) return false;
  reactions_.read(counts_);
  reactions_.evaluate(counts_, now_, rates_);
  return true;
}

/// ForceBounds derives the strips.
bool Leap::infects(std::size_t route, double height, Generator& random) {
  const std::size_t patch = routes_[route].patch;
  const Box::Parts& formula = box_.formula(routes_[route].transition);
  ForceBounds& force = box_.force(routes_[route].transition);
  const ForceBounds::Victim& victim = force.victim(patch);
  if (!find(formula.own, patch, random)) return false;
  const double exposed = force.exposed(state_.patch(patch));
  if (height < victim.own_strip()) return height < (exposed - victim.exposed.low) * victim.least;
  height -= victim.own_strip();
  if (height < victim.sources_strip()) {
    const std::size_t source = force.draw_source(patch, random);
    return find(formula.source, source, random) &&
           height < exposed * victim.spread * force.filled(source, state_.patch(source));
  }
  height -= victim.sources_strip();
  return find_all_rates(random) && height < rates_[route] - force.without_rest(patch, state_);
}

/// For a point at this height above the lower bound.
bool Leap::fires(std::size_t route, double height, Generator& random) {
  const Routes::Route& way = routes_[route];
  if (way.infects) return infects(route, height, random);
  return find(box_.formula(way.transition).own, way.patch, random) &&
         height < way.rate.value(state_.patch(way.patch)) * way.share - box_.lower[route];
}

void Leap::settle_doubt(Generator& random) {
  ++doubts_;
  const std::vector<double>& running = box_.running_gap;
  const double target = random.uniform() * box_.gap();
  // A search without branches, whose outcomes could not be predicted.
  std::size_t route = 0;
  for (std::size_t left = running.size(); left > 1; left -= left / 2)
    route += running[route + left / 2 - 1] <= target ? left / 2 : 0;
  if (!fires(route, target - (route > 0 ? running[route - 1] : 0), random)) return;
  catch_up(route, random);
  add(route, now_, 1);
}

void Leap::draw(Generator& random) {
  firings_.clear();
  key_ = random.next();
  now_ = box_.start;
  passed_cap_ = false;
  doubts_ = 0;
  for (std::size_t route = 0; route < routes_.size(); ++route) {
    shown_[route] = 0;
    drawn_until_[route] = now_;
  }
#ifdef EPIJUMP_DROP_DOUBTS  // a wrong core, built apart to show that the tests would notice
  const double wait = math::infinity;
#else
  const double wait = 1 / box_.gap();
#endif
  for (double hazard = random.exponential(); !passed_cap_;) {
    const double next = now_ + hazard * wait;
    hazard = random.exponential();  // a turn ahead, so that nothing waits for its logarithm
    now_ = next > now_ ? next : std::nextafter(now_, math::infinity);
    if (now_ > box_.end) break;
    settle_doubt(random);
  }
  end_ = shown_time_ = now_ = std::min(now_, box_.end);
  for (std::size_t route = 0; route < routes_.size(); ++route) catch_up(route, random);
  leaver_ = none;
  if (passed_cap_) find_exit();
}

void Leap::find_exit() {
  std::ranges::fill(counted_, 0);
  end_ = math::infinity;
  for (std::size_t index = 0; index < firings_.size(); ++index) {
    const Firings& batch = firings_[index];
    const double room = box_.caps[batch.route] - counted_[batch.route];
    counted_[batch.route] += batch.count;
    if (room < 0 || batch.count <= room) continue;
    const double time = stretch(index).time_of(static_cast<std::uint64_t>(room));
    if (time < end_) leaver_ = batch.route;
    end_ = std::min(end_, time);
  }
  shown_time_ = math::not_a_number;
}

void Leap::count_until(double time) {
  std::ranges::fill(counted_, 0);
  for (std::size_t index = 0; index < firings_.size(); ++index) {
    const Firings& batch = firings_[index];
    counted_[batch.route] +=
        batch.end <= time ? batch.count : static_cast<double>(stretch(index).until(time));
  }
  // Rounding can give a later point the very time of the exit.
  for (std::size_t route = 0; route < routes_.size(); ++route)
    counted_[route] = std::min(counted_[route], box_.caps[route] + (route == leaver_ ? 1 : 0));
}

void Leap::show(const std::vector<double>& firings) {
  for (std::size_t route = 0; route < routes_.size(); ++route) {
    routes_.fire(route, firings[route] - shown_[route], state_);
    shown_[route] = firings[route];
  }
  shown_time_ = math::not_a_number;
}

void Leap::look(double time) {
  count_until(time);
  show(counted_);
  shown_time_ = time;
}

void Leap::show_and_log(double time) {
  events_.clear();
  for (std::size_t index = 0; index < firings_.size(); ++index) {
    const std::size_t route = firings_[index].route;
    stretch(index).for_each(shown_time_, time, [&](double at) { events_.emplace_back(at, route); });
  }
  std::ranges::sort(events_);
  count_until(time);
  for (const auto& [at, route] : events_) {
    if (shown_[route] == counted_[route]) continue;
    shown_[route] += 1;
    state_.time = at;
    state_.fire(routes_[route].transition, routes_[route].patch, routes_[route].destination);
  }
  shown_time_ = time;
}

}  // namespace epijump
