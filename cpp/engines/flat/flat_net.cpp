#include "engines/flat/flat_net.hpp"

#include <bit>
#include <stdexcept>

#include "engines/flat/force_writer.hpp"
#include "frozen/constants.hpp"

namespace epijump {
namespace {

constexpr std::size_t most_routes = frozen::most_flat_transitions - 1;  // one is kept for checks

/// Whether N is needed at each step, and must be counted along with the compartments.
bool follows_size(const Net& net) {
  const bool varies = std::ranges::any_of(
      net.transitions, [](const Transition& transition) { return transition.growth != 0; });
  return varies && (net.read[net.total()] || !net.infections.empty());
}

/// The counts that make up N come first, so that the flattened net's own total is that of all.
void lay_out_counts(const Net& net, FlatNet& flat) {
  const std::size_t per_patch = net.counts() + (follows_size(net) ? 1 : 0);
  flat.net.compartments.resize(net.patches * per_patch);
  flat.net.counters = static_cast<Slot>(net.patches * (per_patch - net.visible));
}

class Flattener {
 public:
  Flattener(const Net& net, FlatNet& flat)
      : net_(net),
        flat_(flat),
        builder_(net, flat.net),
        follows_size_(follows_size(net)),
        zero_(builder_.literal(0)),
        state_checks_(zero_) {}

  void run() {
    place_counts();
    place_totals();
    builder_.copy_programs();
    flat_.soundness = zero_;
    for (const Infection& infection : net_.infections) infections_.push_back(rates_of(infection));
    for (std::uint32_t patch = 0; patch < net_.patches; ++patch) {
      for (std::uint32_t index = 0; index < net_.transitions.size(); ++index) {
        flat_.first_route.push_back(flat_.routes.size());
        add_routes(index, patch);
      }
    }
    flat_.first_route.push_back(flat_.routes.size());
    if (state_checks_ != zero_) add(untimed({builder_.one(), builder_.one(), state_checks_}, true));
    flat_.net.alarm = any_alarm();
    wanted_.insert(wanted_.end(), {flat_.net.alarm, flat_.soundness});
    flat_.imports = builder_.finish(wanted_, true_rates_);
    flat_.net.finish();
    flat_.net.watched = net_.watched;
  }

 private:
  void place_counts() {
    Slot visible = 0;
    Slot hidden = flat_.net.counts() - flat_.net.counters;
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      for (Slot count = 0; count < net_.counts(); ++count) {
        flat_.counts.push_back(count < net_.visible ? visible++ : hidden++);
        builder_.place_count(patch, count, flat_.counts.back());
      }
      if (follows_size_) builder_.place_count(patch, net_.total(), hidden++);
    }
  }

  /// Sums in the order of a SumTree, so that the flattened net and the patches agree on an alarm.
  Slot sum_of(std::span<const Slot> terms) {
    if (terms.size() == 1) return terms.front();
    const std::size_t half = std::bit_ceil(terms.size()) / 2;
    const Slot left = sum_of(terms.first(half));
    return builder_.result(Op::Add, left, sum_of(terms.subspan(half)));
  }

  void place_totals() {
    for (const Total& total : net_.totals) {
      if (!total.watched) continue;
      std::vector<std::vector<Slot>> groups(std::ranges::max(total.group_of) + 1);
      for (std::size_t patch = 0; patch < net_.patches; ++patch) {
        builder_.copy(patch, total.program);
        groups[total.group_of[patch]].push_back(builder_.of(patch, total.summand));
      }
      for (std::size_t patch = 0; patch < net_.patches; ++patch)
        builder_.place(patch, total.value) = sum_of(groups[total.group_of[patch]]);
    }
  }

  static Transition untimed(const Term& rate, bool checked) {
    Transition transition;
    transition.lower = transition.upper = transition.gap = transition.unclamped = rate;
    transition.checked = checked;
    return transition;
  }

  Transition& add(Transition transition) {
    for (const Term& term : {transition.lower, transition.gap, transition.unclamped})
      wanted_.insert(wanted_.end(), {term.constant, term.count, term.factor});
    if (transition.timed) true_rates_.push_back(transition.exact);
    transition.reported = static_cast<std::int32_t>(flat_.net.transitions.size());
    return flat_.net.transitions.emplace_back(std::move(transition));
  }

  Transition rate_of(const Transition& original, std::size_t patch) {
    const auto moved = [&](const Term& term) {
      return Term{builder_.of(patch, term.constant), builder_.of(patch, term.count),
                  builder_.of(patch, term.factor)};
    };
    Transition transition = untimed(moved(original.lower), original.checked);
    for (const Change& input : original.inputs)
      transition.inputs.push_back({builder_.of(patch, input.slot), input.amount});
    if (!original.timed) return transition;
    transition.timed = true;
    transition.gap = moved(original.gap);
    transition.unclamped = moved(original.unclamped);
    transition.exact = builder_.of(patch, original.exact);
    return transition;
  }

  void add_route(const FlatNet::Route& route, Transition rate) {
    const Transition& original = net_.transitions[route.transition];
    std::vector<Change>& changes = add(std::move(rate)).changes;
    const auto change = [&](std::size_t patch, double sign) {
      for (const Change& effect : original.changes)
        changes.push_back({builder_.of(patch, effect.slot), sign * effect.amount});
      if (follows_size_ && original.growth != 0)
        changes.push_back({builder_.of(patch, net_.total()), sign * original.growth});
    };
    change(route.origin, 1);
    if (route.destination != route.origin) change(route.destination, -1);
    flat_.routes.push_back(route);
  }

  void add_routes(std::uint32_t index, std::uint32_t patch) {
    const Transition& original = net_.transitions[index];
    if (original.kind == Kind::Infection) {
      add_route({index, patch, patch}, infections_[original.link][patch]);
    } else if (original.kind == Kind::Move) {
      const PatchMatrix& rates = net_.moves[original.link].rates;
      const Slot members = builder_.of(patch, original.lower.count);
      for (std::size_t e = rates.row_start[patch]; e < rates.row_start[patch + 1]; ++e) {
        add_route({index, patch, rates.column[e]},
                  untimed({builder_.literal(rates.value[e]), members, builder_.one()}, false));
      }
    } else {
      add_route({index, patch, patch}, rate_of(original, patch));
    }
  }

  Slot any_alarm() {
    if (!net_.watched) return zero_;
    Slot any = zero_;
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      const Slot alarm = builder_.of(patch, net_.alarm);
      const Slot square = builder_.product(alarm, alarm);  // two patches' alarms must not cancel
      any = patch == 0 ? square : builder_.result(Op::Add, any, square);
    }
    return builder_.computed_at_each_step(any);
  }

  /// A sum over patches could hide a negative value in one of them.
  void require_not_negative(Slot slot) {
    if (builder_.is_sum_of_counts(slot)) return;
    Slot& checks = builder_.reads_counts(slot) ? state_checks_ : flat_.soundness;
    checks = builder_.result(Op::Min, checks, slot);
  }

  /// The least, over all patches, of the timed values that must not be negative.
  struct Least {
    Slot in_window;
    Slot now;
  };

  /// What InfectionSampler::check() requires.
  Least require_valid(const Infection& infection) {
    Least least{zero_, zero_};
    const auto require = [&](Slot exact, Slot lower, Slot upper) {
      if (!builder_.reads_time(exact)) return require_not_negative(exact);
      least = {builder_.result(Op::Min, least.in_window, lower),
               builder_.result(Op::Min, least.now, exact)};
      if (builder_.reads_counts(upper)) require_not_negative(upper);
    };
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      const auto of = [&](Slot slot) { return builder_.of(patch, slot); };
      const auto rest = [&](Slot slot) {
        return builder_.result(Op::Subtract, builder_.one(), of(slot));
      };
      for (const Bounded& rate : infection.contact_rates())
        require(of(rate.exact), of(rate.lower), of(rate.upper));
      if (const Bounded& chance = infection.probability; infection.logarithmic) {
        require(of(chance.exact), of(chance.lower), of(chance.upper));
        require(rest(chance.exact), rest(chance.upper), rest(chance.lower));
      }
      require_not_negative(of(infection.susceptibility));
      const Slot infectious = of(infection.infectious);
      const Slot size = of(infection.size);
      require_not_negative(infectious);
      if (infection.size != net_.total()) require_not_negative(size);
      if (infection.size != net_.total() || !builder_.is_sum_of_counts(infectious)) {
        const Slot above_zero =
            builder_.result(Op::Subtract, size, builder_.literal(math::smallest_normal));
        require_not_negative(builder_.result(Op::Gate, infectious, above_zero));
      }
    }
    return least;
  }

  /// By patch.
  std::vector<Transition> rates_of(const Infection& infection) {
    const Least least = require_valid(infection);
    const bool timed = least.now != zero_;
    ForceWriter writer(net_, infection, builder_);
    const auto lower = writer.write(ForceWriter::Side::Lower);
    const auto gap = timed ? writer.write_gap(lower) : lower;
    const auto exact = timed ? writer.write(ForceWriter::Side::Exact) : lower;
    std::vector<Transition> rates;
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      const Slot susceptible = builder_.of(patch, infection.susceptible);
      const auto term = [&](const ForceWriter::Force& force) {
        // Where everyone is infectious, an escape hazard may be infinite.
        const bool gated = infection.logarithmic;
        return Term{force.scale, susceptible,
                    gated ? builder_.result(Op::Gate, susceptible, force.sum) : force.sum};
      };
      Transition& rate = rates.emplace_back(untimed(term(lower[patch]), false));
      if (!timed) continue;
      rate.timed = true;
      rate.gap = term(gap[patch]);
      // Windows close in on a time at which a factor turns negative, and then the rate is NaN.
      rate.unclamped = {least.in_window, builder_.one(), builder_.one()};
      const Term now = term(exact[patch]);
      rate.exact =
          builder_.result(Op::Add, builder_.result(Op::Sqrt, least.now, least.now),
                          builder_.product(builder_.product(now.constant, now.count), now.factor));
    }
    return rates;
  }

  const Net& net_;
  FlatNet& flat_;
  ProgramBuilder builder_;
  bool follows_size_;
  Slot zero_;
  Slot state_checks_;
  std::vector<std::vector<Transition>> infections_;
  std::vector<Slot> wanted_;  // at each step
  std::vector<Slot> true_rates_;
};

}  // namespace

std::string FlatNet::obstacle(const Net& patches) {
  if (patches.rates_read_totals) return "a rate uses total()";
  std::size_t routes = patches.patches * (patches.transitions.size() - patches.moves.size());
  for (const Move& move : patches.moves) routes += move.rates.value.size();
  if (routes <= most_routes) return {};
  return "its patches have " + std::to_string(routes) +
         " transitions and routes of moves between them, and the most is " +
         std::to_string(most_routes);
}

FlatNet::FlatNet(const Net& patches) {
  if (const std::string problem = obstacle(patches); !problem.empty())
    throw std::invalid_argument("the model cannot be flattened, because " + problem);
  lay_out_counts(patches, *this);
  Flattener(patches, *this).run();
}

}  // namespace epijump
