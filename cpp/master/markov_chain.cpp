#include "master/markov_chain.hpp"

namespace epijump {

MarkovChain::MarkovChain(const Net& net, std::array<double, 2> span,
                         std::span<const double> initial, std::vector<double> parameters,
                         std::vector<std::vector<Series>> series, Poller poll)
    : course_{span[0], span[1], std::move(series)},
      parameters_(std::move(parameters)),
      state_(net),
      reactions_(state_, false),
      schedule_(course_, state_),
      interventions_(course_, state_, schedule_, nullptr),
      poller_(std::move(poll)),
      table_(reactions_.dimension()),
      degree_(reactions_.size()),
      counts_(reactions_.dimension()),
      rates_(degree_),
      blended_(degree_) {
  if (initial.size() != counts_.size() || parameters_.size() != net.patches * net.parameters ||
      course_.series.size() != net.series.size()) {
    throw std::invalid_argument("the values do not fit the model");
  }
  listed(initial);
}

bool MarkovChain::open() const {
  return state_.net.counters > 0 ||
         std::ranges::any_of(state_.net.transitions,
                             [](const Transition& transition) { return transition.growth > 0; });
}

Distribution MarkovChain::begin() {
  const Net& net = state_.net;
  for (std::size_t patch = 0; patch < net.patches; ++patch) {
    double* slots = state_.patch(patch);
    std::copy_n(parameters_.data() + patch * net.parameters, net.parameters,
                slots + net.first_parameter());
    for (const SeriesSlots& series : net.series) slots[series.overridden] = 0;
  }
  state_.time = course_.start;
  interventions_.begin();
  schedule_.apply();
  return cross(course_.start, {1});
}

Distribution MarkovChain::cross(double time, Distribution before) {
  state_.time = time;
  interventions_.gather_instant();
  interventions_.changed().clear();
  schedule_.apply();
  use_rates({{state_.time, 1}});
  if (!interventions_.has_turns()) return before;
  Distribution after = intervene(before);
  schedule_.apply();
  return after;
}

void MarkovChain::load_counts(Index index) {
  const std::size_t counts = state_.net.counts();
  for (std::size_t patch = 0; patch < state_.net.patches; ++patch) {
    std::ranges::copy(table_[index].subspan(patch * counts, counts), state_.patch(patch));
  }
  state_.recompute();
}

std::vector<std::uint64_t> MarkovChain::present_parameters() const {
  std::vector<std::uint64_t> words;
  Writer writer(words);
  for (std::size_t patch = 0; patch < state_.net.patches; ++patch) {
    const double* first = state_.patch(patch) + state_.net.first_parameter();
    for (const double value : std::span(first, state_.net.parameters))
      writer.number(value + 0.0);  // never minus zero
  }
  schedule_.measures().save(writer);
  return words;
}

Distribution MarkovChain::intervene(const Distribution& before) {
  const LargeVector<double> slots = state_.slots;
  const Interventions due = interventions_;
  const Measures in_force = schedule_.measures();
  std::optional<std::vector<std::uint64_t>> assigned;
  Distribution after;
  for (Index index = 0; index < before.size(); ++index) {
    if (!(before[index] > 0)) continue;
    state_.slots = slots;
    schedule_.measures().copy_from(in_force);
    load_counts(index);
    if (assigned) {
      Interventions(due).fire_timed();
    } else {
      interventions_.fire_timed();
      assigned = present_parameters();
    }
    if (present_parameters() != *assigned) {
      throw SimulationError("the intervention at t = " + text(state_.time) +
                            " gives a parameter a value that depends on the counts, which the "
                            "master equation cannot follow; use simulate()");
    }
    reactions_.read(counts_);
    const Index moved = listed(counts_);
    after.resize(table_.size());
    after[moved] += before[index];
    poller_.add(10 * slots.size());
  }
  interventions_.changed().clear();
  if (!assigned) throw SimulationError("all probability is lost; use a smaller dt or tolerance");
  return after;
}

void MarkovChain::use_rates(Blend blend) {
  blend_ = std::move(blend);
  std::ranges::fill(exits_, -1);
}

MarkovChain::Index MarkovChain::listed(std::span<const double> counts) {
  const Index found = table_.find(counts);
  if (found != StateTable::absent) return found;
  if (table_.size() >= most_states) throw TooManyStates();
  exits_.push_back(-1);
  edges_.resize(edges_.size() + degree_);
  return table_.add(counts);
}

MarkovChain::Index MarkovChain::target(Index from, std::size_t reaction) {
  const std::size_t place = from * degree_ + reaction;
  if (edges_[place].known_target == StateTable::absent) {
    std::ranges::copy(table_[from], counts_.begin());
    reactions_.add(reaction, 1, counts_);
    const Index found = sealed ? table_.find(counts_) : listed(counts_);
    edges_[place].known_target = found;
    poller_.add(20 + counts_.size());
  }
  return edges_[place].known_target;
}

void MarkovChain::evaluate(Index index) {
  std::ranges::fill(blended_, 0);
  for (const auto& [time, weight] : blend_) {
    reactions_.evaluate_checked(table_[index], time, rates_);
    for (std::size_t reaction = 0; reaction < degree_; ++reaction) {
      blended_[reaction] += weight * rates_[reaction];
    }
    poller_.add(static_cast<std::size_t>(10 * reactions_.cost()));
  }
  double exit = 0;
  for (std::size_t reaction = 0; reaction < degree_; ++reaction) {
    const double rate = blended_[reaction];
    const Reactions::Reaction& source = reactions_[reaction];
    const bool fires = rate > 0 && !reactions_.changes(reaction).empty() &&
                       !state_.lacks_inputs(source.transition, source.patch);
    const Index to = fires ? target(index, reaction) : StateTable::absent;
    Edge& edge = edges_[index * degree_ + reaction];
    edge.rate = to == StateTable::absent ? 0 : rate;
    edge.target = to == StateTable::absent ? 0 : to;
    exit += fires ? rate : 0;
  }
  exits_[index] = exit;
}

MarkovChain::Entries MarkovChain::generator(const Distribution& from) {
  std::vector<Index> queue;
  std::vector<bool> queued(table_.size());
  const auto visit = [&](Index index) {
    if (index >= queued.size()) queued.resize(2 * table_.size());
    if (!queued[index]) queue.push_back(index);
    queued[index] = true;
  };
  for (Index index = 0; index < from.size(); ++index) {
    if (from[index] > 0) visit(index);
  }
  for (std::size_t next = 0; next < queue.size();) {
    const Index row = queue[next++];
    exit_rate(row);
    for (const Edge& edge : edges(row)) {
      if (edge.rate > 0) visit(edge.target);
    }
  }

  Entries entries;
  for (const Index row : queue) {
    const auto append = [&](Index column, double value) {
      if (value == 0) return;
      entries.values.push_back(value);
      entries.rows.push_back(row);
      entries.columns.push_back(column);
    };
    append(row, -exits_[row]);
    for (const Edge& edge : edges(row)) append(edge.target, edge.rate);
  }
  return entries;
}

}  // namespace epijump
