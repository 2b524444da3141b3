#include "engines/tau/sensitivities.hpp"

#include <map>

namespace epijump {
namespace {

constexpr double balance = 0.05;               // how near a pair's rates must be (Cao et al. 2007)
constexpr std::size_t largest_implicit = 200;  // counts; an implicit leap's Jacobian is dense

}  // namespace

Sensitivities::Sensitivities(const Net& net, Reactions& reactions)
    : net_(net),
      reactions_(reactions),
      read_(reactions.dimension()),
      order_(reactions.dimension()),
      fast_(reactions.size()),
      nudged_rates_(reactions.size()) {
  std::vector<bool> read = net.read;
  for (const Infection& infection : net.infections)
    read[infection.size] = read[infection.size] || !infection.constant_size;
  for (std::size_t count = 0; count < read_.size(); ++count)
    read_[count] = read[count % net.counts()] ? 1 : 0;
  reads_total_ = read[net.total()];  // NOLINT(cppcoreguidelines-prefer-member-initializer)
  if (reactions.dimension() <= largest_implicit) find_pairs();
}

void Sensitivities::find_pairs() {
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

bool Sensitivities::balanced(const Pair& pair, const std::vector<double>& rates,
                             const std::vector<char>& critical) {
  const auto [low, high] = std::minmax(rates[pair.forward], rates[pair.backward]);
  return low > 0 && high - low <= balance * low && critical[pair.forward] == 0 &&
         critical[pair.backward] == 0;
}

bool Sensitivities::left_equilibrium(const std::vector<double>& rates,
                                     const std::vector<char>& critical) const {
  return std::ranges::any_of(pairs_, [&](const Pair& pair) {
    return fast(pair.forward) && fast(pair.backward) && !balanced(pair, rates, critical);
  });
}

// A compartment is nudged in all patches at once, so that the cost does not grow with their square.
// What other patches do to a rate is thus put down to its own. Their counts are still limited,
// since each that is read has an order of at least 1.
void Sensitivities::differentiate(const std::vector<double>& counts,
                                  const std::vector<double>& rates, double time) {
  derivatives_.clear();
  responses_.assign(rates.size(), {});
  nudged_ = counts;
  for (Slot compartment = 0; compartment < net_.counts(); ++compartment) {
    for (std::size_t count = compartment; count < counts.size(); count += net_.counts())
      nudged_[count] += nudge_for(counts[count]);
    reactions_.evaluate(nudged_, time, nudged_rates_);
    for (std::size_t count = compartment; count < counts.size(); count += net_.counts())
      nudged_[count] = counts[count];
    for (std::size_t index = 0; index < rates.size(); ++index) {
      if (rates[index] == 0 || nudged_rates_[index] == rates[index]) continue;
      const std::size_t count = std::size_t{reactions_[index].patch} * net_.counts() + compartment;
      const double rise = nudged_rates_[index] - rates[index];
      // The caps keep both finite beside a jump or an invalid rate.
      const double slope = std::fmin(std::abs(rise) / nudge_for(counts[count]), 1e280);
      const double elasticity = std::fmin(slope * (counts[count] + 1) / rates[index], 1e6);
      derivatives_.push_back({index, count, slope, elasticity});
      Response& response = responses_[index];
      response.summed += elasticity;
      response.highest = std::max(response.highest, elasticity);
      for (const Change& change : reactions_.changes(index)) {
        if (change.slot != count) continue;
        response.restoring -= std::copysign(slope, rise) * change.amount;
        response.feedback += slope * std::abs(change.amount);
      }
    }
  }
}

double Sensitivities::fastest_relaxation(const std::vector<double>& counts,
                                         const std::vector<char>& critical, bool slow_only) {
  own_.assign(counts.size(), 0);
  double fastest = 0;
  for (const auto& [index, count, slope, elasticity] : derivatives_) {
    if (critical[index] != 0 || (slow_only && fast(index))) continue;
    for (const auto [changed, amount] : reactions_.changes(index)) {
      const double pull = slope * std::abs(amount);
      if (changed == count) {
        fastest = std::max(fastest, own_[count] += pull);
      } else if (read(changed)) {
        // Counts that drive each other can cycle quickly though none acts on itself. This is how
        // fast a relative change in one becomes the same in the other.
        fastest = std::max(fastest, pull * (counts[count] + 1) / (counts[changed] + 1));
      }
    }
  }
  return fastest;
}

void Sensitivities::measure(const std::vector<double>& counts, const std::vector<double>& rates,
                            double time, const std::vector<char>& critical) {
  differentiate(counts, rates, time);
  std::ranges::copy(read_, order_.begin());
  for (const auto& [index, count, slope, elasticity] : derivatives_) {
    // For mass action this is the reaction's order.
    const Response& response = responses_[index];
    order_[count] = std::max(order_[count], response.summed * elasticity / response.highest);
  }

  std::ranges::fill(fast_, 0);
  bool any_fast = false;
  for (const Pair& pair : pairs_) {
    // Equal rates are not enough: births and deaths in proportion to a count do not bring it back.
    const Response& forward = responses_[pair.forward];
    const Response& backward = responses_[pair.backward];
    const bool restores =
        forward.restoring + backward.restoring > (forward.feedback + backward.feedback) / 4;
    if (!restores || !balanced(pair, rates, critical)) continue;
    fast_[pair.forward] = fast_[pair.backward] = 1;
    any_fast = true;
  }
  relaxation_ = fastest_relaxation(counts, critical, false);
  slow_relaxation_ = any_fast ? fastest_relaxation(counts, critical, true) : relaxation_;
}

void Sensitivities::save(Writer& writer, double between) const {
  writer.numbers(std::array{relaxation_, slow_relaxation_, between});
  writer.numbers(order_);
  writer.numbers(fast_);
}

double Sensitivities::load(Reader& reader) {
  relaxation_ = reader.at_least(0);
  slow_relaxation_ = reader.at_least(0);
  const double between = reader.finite();
  reader.sizes(order_);
  reader.sizes(fast_);
  return between;
}

}  // namespace epijump
