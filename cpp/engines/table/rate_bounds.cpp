#include "engines/table/rate_bounds.hpp"

#include <iterator>
#include <utility>

#include "engines/table/trial.hpp"

namespace epijump {
namespace {

constexpr Range anything{-math::infinity, math::infinity};

std::vector<Slot> bounded_slots(const Net& net, std::uint32_t index) {
  const Transition& transition = net.transitions[index];
  if (transition.kind == Kind::Infection)
    return Contacts::bounded_slots(net, net.infections[transition.link]);
  return {transition.lower.constant, transition.lower.factor, transition.upper.constant,
          transition.upper.factor, transition.upper.count};
}

std::vector<std::uint32_t> totals_in_rates(const Net& net) {
  std::vector<Slot> results;
  for (std::uint32_t index = 0; index < net.transitions.size(); ++index)
    std::ranges::copy(bounded_slots(net, index), std::back_inserter(results));
  for (const Infection& infection : net.infections) results.push_back(infection.susceptible);
  return Slice(net, {}, results).totals;
}

}  // namespace

RateBounds::RateBounds(State& state)
    : channels(state.net.channels()),
      state_(state),
      net_(state.net),
      moves_(net_.total() + 1),
      reach_(moves_.size()),
      rates_(net_.transitions.size()),
      by_count_(moves_.size()),
      boxes_(net_.patches * boxes_per_patch(), anything),
      totals_(totals_in_rates(net_)),
      total_boxes_(net_, totals_),
      ranges_(net_.width()) {
  std::vector<bool> summed(net_.width());
  for (const std::uint32_t index : totals_) mark_summed(net_.totals[index], summed);
  for (std::size_t index = 0; index < rates_.size(); ++index) {
    const Transition& transition = net_.transitions[index];
    const auto note = [&](Slot count, double amount) {
      if (amount == 0) return;
      moves_[count] = true;
      reach_[count].falls |= amount < 0;
      reach_[count].rises |= amount > 0 || transition.kind == Kind::Move;
      rates_[index].changes_totals |= summed[count];
    };
    for (const auto [count, amount] : transition.changes) note(count, amount);
    note(net_.total(), transition.growth);
  }
  for (const Infection& infection : net_.infections) {
    contacts.emplace_back(state, infection, moves_);
    if (!Contacts::has_crowds(net_)) continue;
    for (const Slot count : Slice(net_, moves_, {infection.size}).counts)
      reach_[count].narrow = true;
  }

  for (std::uint32_t index = 0; index < rates_.size(); ++index) {
    const Transition& transition = net_.transitions[index];
    const Term& term = transition.lower;
    std::vector exact{term.constant, term.count, term.factor};
    if (transition.timed) exact = {transition.exact};
    rates_[index].count = term.count;
    if (transition.kind == Kind::Infection) {
      const Infection& infection = net_.infections[transition.link];
      rates_[index].count =
          infection.infectious < net_.counts() ? infection.infectious : net_.one();
      exact = {infection.infectious, infection.size};
    }
    rates_[index].exact = Slice(net_, moves_, exact);
    all_.transitions.push_back(index);
    for (const Slot count : Slice(net_, moves_, bounded_slots(net_, index)).counts)
      by_count_[count].transitions.push_back(index);
  }
  const auto finish = [&](Renewal& renewal) {
    std::vector<Slot> results{net_.one()};
    for (const std::uint32_t index : renewal.transitions)
      std::ranges::copy(bounded_slots(net_, index), std::back_inserter(results));
    renewal.slice = Slice(net_, moves_, results);
  };
  for (Slot count = 0; count <= net_.total(); ++count) {
    by_count_[count].counts = {count};
    finish(by_count_[count]);
    const bool read = !by_count_[count].transitions.empty();
    const bool multiplies = std::ranges::find(rates_, count, &Rate::count) != rates_.end();
    if (read || multiplies) all_.counts.push_back(count);
  }
  finish(all_);

  for (std::size_t index = 0; index < channels.size(); ++index) {
    channels[index].patch = static_cast<std::uint32_t>(index / rates_.size());
    channels[index].transition = static_cast<std::uint32_t>(index % rates_.size());
  }
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    boxes_[patch * boxes_per_patch() + net_.total()] = {0, count_limit - 1};
    boxes_[patch * boxes_per_patch() + net_.one()] = {1, 1};
  }
}

/// Zero has a box to itself, so a channel without members has no candidates however fast it is.
Range RateBounds::box_around(Slot count, double value, double scale) const {
  if (value == 0) return {};
  const Reach reach = reach_[count];
  const double root = std::sqrt(value);
  const double wanted = reach.narrow || tables_forced ? root / 4 + 1 : value / 32 + 2 * root + 2;
  const auto width = static_cast<double>(static_cast<std::int64_t>(wanted * scale));
  return {reach.falls ? std::max(value - width, 1.0) : value,
          reach.rises ? std::min(value + width, count_limit - 1) : value};
}

bool RateBounds::bound_channel(std::size_t patch, std::uint32_t index) {
  const Transition& transition = net_.transitions[index];
  const Range* ranges = ranges_.data();
  Range& factor = channels[patch * rates_.size() + index].factor;
  const Slot count = rates_[index].count;
  if (transition.kind == Kind::Infection) {
    const Infection& infection = net_.infections[transition.link];
    factor = ranges[count == net_.one() ? infection.infectious : net_.one()];
    if (!Contacts::has_crowds(net_)) factor = range_of(Op::Share, factor, ranges[infection.size]);
    if (!contacts[transition.link].note(patch, ranges)) return false;
  } else {
    factor = ranges[transition.upper.constant] * ranges[transition.upper.factor];
    if (transition.timed)
      factor.low = (ranges[transition.lower.constant] * ranges[transition.lower.factor]).low;
  }
  if (ranges[count].high == 0) factor = {};
  return factor.is_rate();
}

bool RateBounds::evaluate(std::size_t patch, const Renewal& renewal) {
  renewal.slice.bound(state_.patch(patch), boxes(patch), total_boxes_, patch, ranges_.data());
  return std::ranges::all_of(renewal.transitions,
                             [&](std::uint32_t index) { return bound_channel(patch, index); });
}

RateBounds::Touched RateBounds::bound(std::size_t patch, const Renewal& renewal, double scale) {
  for (const Slot count : renewal.counts) {
    boxes_[patch * boxes_per_patch() + count] =
        box_around(count, state_.patch(patch)[count], scale);
  }
  if (evaluate(patch, renewal)) return &renewal.transitions;
  if (scale > 0) return bound(patch, renewal, narrower(scale));
  return &renewal == &all_ ? nullptr : bound_patch(patch);
}

RateBounds::Touched RateBounds::bound_all() {
  // Leaving a total's box costs as much as all the patches, so those boxes are wide.
  for (double scale = total_boxes_.empty() ? 0 : 0.5;; scale = narrower(scale)) {
    total_boxes_.surround(state_, scale);
    std::size_t patch = 0;
    while (patch < net_.patches && bound_patch(patch) != nullptr) ++patch;
    if (patch == net_.patches) return &all_.transitions;
    if (scale == 0) return nullptr;
  }
}

double RateBounds::true_rate(const Channel& channel) {
  const Transition& transition = net_.transitions[channel.transition];
  const double* slots = state_.patch(channel.patch);
  rates_[channel.transition].exact.compute(state_, channel.patch);
  if (transition.kind == Kind::Infection) {
    const Infection& infection = net_.infections[transition.link];
    const double infectious = slots[infection.infectious];
    return Contacts::has_crowds(net_) ? infectious
                                      : apply(Op::Share, infectious, slots[infection.size]);
  }
  const double rate = transition.timed ? slots[transition.exact] : transition.lower.value(slots);
  return math::is_rate(rate) ? rate
                             : state_.true_rate(channel.transition, channel.patch, state_.time);
}

void RateBounds::save(Writer& writer) const {
  const auto write = [&](Range box) { writer.numbers(std::array{box.low, box.high}); };
  total_boxes_.save(writer);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    for (const Slot count : all_.counts) write(boxes(patch)[count]);
  }
  for (const Channel& channel : channels) writer.number(channel.base);
  for (const Contacts& own : contacts) own.save(writer);
}

bool RateBounds::load(Reader& reader) {
  bool bounded = true;
  total_boxes_.load(reader);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    for (const Slot count : all_.counts) {
      const double value = state_.patch(patch)[count];
      boxes_[patch * boxes_per_patch() + count] = {reader.between(std::min(value, 1.0), value),
                                                   reader.between(value, count_limit)};
    }
    bounded = bounded && evaluate(patch, all_);
  }
  for (Channel& channel : channels) channel.base = reader.at_least(0);
  for (Contacts& own : contacts) bounded = own.load(reader) && bounded;
  return bounded;
}

}  // namespace epijump
