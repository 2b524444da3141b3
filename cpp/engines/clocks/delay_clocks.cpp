#include "engines/clocks/delay_clocks.hpp"

#include <map>

#include "engines/clocks/delay_checks.hpp"

namespace epijump {

inline void DelayClocks::Members::remove(std::uint32_t id) {
  for (ClockQueue& queue : queues) {
    queue.remove(id);
    __builtin_prefetch(&roster.entered[queue.upcoming_id()], 1);
  }
  roster.remove(id);
  if (roster.sparse()) renumber();
}

void DelayClocks::Members::renumber() {
  Roster renumbered;
  std::vector<ClockQueue> requeued(queues.size());
  const bool any_undrawn = !undrawn.empty();
  undrawn.clear();
  for (std::uint32_t old_id = 0; old_id < roster.entered.size(); ++old_id) {
    if (!roster.holds(old_id)) continue;
    const std::uint32_t id = renumbered.add(roster.entered[old_id]);
    if (any_undrawn) undrawn.push_back(id);
    for (std::size_t queue = 0; queue < queues.size(); ++queue)
      requeued[queue].insert(id, queues[queue].due(old_id));
  }
  roster = std::move(renumbered);
  queues = std::move(requeued);
}

DelayClocks::DelayClocks(State& state, const std::vector<InitialAges>& ages, double clock_limit)
    : state_(state),
      net_(state.net),
      ages_(ages),
      clock_limit_(std::min(clock_limit, 4e9)),
      safe_total_(clock_limit_ / static_cast<double>(net_.transitions.size())),
      source_of_(net_.counts(), none),
      exits_(net_.transitions.size()) {
  for (std::uint32_t index = 0; index < net_.transitions.size(); ++index) {
    if (net_.transitions[index].kind != Kind::Delay) continue;
    const Slot compartment = net_.transitions[index].inputs[0].slot;
    if (source_of_[compartment] == none) {
      source_of_[compartment] = static_cast<std::uint32_t>(sources_.size());
      sources_.push_back({compartment, {}});
    }
    std::vector<std::uint32_t>& delays = sources_[source_of_[compartment]].delays;
    exits_[index] = {source_of_[compartment], static_cast<std::uint32_t>(delays.size())};
    delays.push_back(index);
  }
  for (const Transition& transition : net_.transitions) effects_.push_back(effects_of(transition));
  members_.resize(net_.patches * sources_.size());
  for (std::size_t index = 0; index < members_.size(); ++index) {
    members_[index].queues.resize(sources_[index % sources_.size()].delays.size());
    members_[index].arguments.resize(members_[index].queues.size());
  }
}

std::vector<Change> DelayClocks::effects_of(const Transition& transition) const {
  std::map<Slot, double> amounts;
  for (const Change& change : transition.changes) amounts[change.slot] = change.amount;
  if (transition.kind == Kind::Delay) amounts[transition.inputs[0].slot] += 1;  // already gone
  std::vector<Change> effects;
  for (const auto& [compartment, amount] : amounts) {
    if (source_of_[compartment] != none && amount != 0)
      effects.push_back({source_of_[compartment], amount});
  }
  return effects;
}

Arguments DelayClocks::arguments(std::uint32_t index, std::size_t patch) const {
  return delay_arguments(state_, index, patch);
}

inline double DelayClocks::draw(std::size_t source, const Members& members, std::size_t queue,
                                double entered) {
  state_.pulse();
  const Delay& delay = net_.transitions[sources_[source].delays[queue]].delay;
  return durations_.draw(delay, members.arguments[queue], entered, state_.time, state_.random);
}

inline void DelayClocks::enter(std::size_t patch, std::size_t source, double entered) {
  Members& members = members_of(patch, source);
  const std::uint32_t id = members.roster.add(entered);
  for (std::size_t queue = 0; queue < members.queues.size(); ++queue) {
    members.queues[queue].insert(id, draw(source, members, queue, entered));
  }
}

void DelayClocks::check_room(std::size_t patch, std::size_t source, double members) const {
  if (members * static_cast<double>(sources_[source].delays.size()) <= clock_limit_) return;
  fail_for_clocks(state_, sources_[source].delays[0], patch, members);
}

void DelayClocks::resize(std::size_t patch, std::size_t source) {
  Members& members = members_of(patch, source);
  const double count = state_.patch(patch)[sources_[source].compartment];
  check_room(patch, source, count);
  while (static_cast<double>(members.roster.size()) > count)
    members.remove(members.roster.anyone(state_.random));
  while (static_cast<double>(members.roster.size()) < count) enter(patch, source, state_.time);
}

void DelayClocks::start() {
  for (std::size_t index = 0; index < members_.size(); ++index) {
    Members& members = members_[index];
    members.roster.entered.clear();
    members.roster.unused.clear();
    members.undrawn.clear();
    for (std::size_t queue = 0; queue < members.queues.size(); ++queue) {
      members.queues[queue].clear();
      members.arguments[queue] =
          arguments(sources_[index % sources_.size()].delays[queue], index / sources_.size());
    }
  }
  for (const auto& [compartment, patch, ages] : ages_) {
    const double count = state_.patch(patch)[compartment];
    check_room(patch, source_of_[compartment], count);
    for (std::size_t member = 0; member < static_cast<std::size_t>(count); ++member) {
      enter(patch, source_of_[compartment], state_.time - ages[member % ages.size()]);
    }
  }
  reconcile();
}

void DelayClocks::redraw(std::size_t source, Members& members, std::size_t queue) {
  ClockQueue redrawn;
  for (std::uint32_t id = 0; id < members.roster.entered.size(); ++id) {
    if (!members.roster.holds(id)) continue;
    // A clock that has run out, and waits for its guard, stays run out.
    const double due = members.queues[queue].due(id);
    redrawn.insert(
        id, due <= state_.time ? due : draw(source, members, queue, members.roster.entered[id]));
  }
  members.queues[queue] = std::move(redrawn);
}

void DelayClocks::redraw_all() {
  for (std::size_t index = 0; index < members_.size(); ++index) {
    for (std::size_t queue = 0; queue < members_[index].queues.size(); ++queue)
      redraw(index % sources_.size(), members_[index], queue);
  }
}

void DelayClocks::draw_undrawn(std::size_t source, Members& members) {
  for (const std::uint32_t id : members.undrawn) {
    for (std::size_t queue = 0; members.roster.holds(id) && queue < members.queues.size();
         ++queue) {
      if (members.queues[queue].due(id) < math::infinity) continue;
      members.queues[queue].remove(id);
      members.queues[queue].insert(id, draw(source, members, queue, members.roster.entered[id]));
    }
  }
  members.undrawn.clear();
}

void DelayClocks::reconcile(std::size_t patch) {
  for (std::size_t source = 0; source < sources_.size(); ++source) {
    Members& members = members_of(patch, source);
    for (std::size_t queue = 0; queue < members.queues.size(); ++queue) {
      const Arguments current = arguments(sources_[source].delays[queue], patch);
      if (current == members.arguments[queue]) continue;
      members.arguments[queue] = current;
      redraw(source, members, queue);
    }
    draw_undrawn(source, members);
    resize(patch, source);
  }
}

void DelayClocks::reconcile() {
  for (std::size_t patch = 0; patch < net_.patches; ++patch) reconcile(patch);
}

void DelayClocks::before_assignment(std::size_t patch, Slot count, double value) {
  if (source_of_[count] == none) return;
  const double present = state_.patch(patch)[count];
  const auto known = static_cast<double>(members_of(patch, source_of_[count]).roster.size());
  if ((present - known) * (value - present) < 0) resize(patch, source_of_[count]);
}

void DelayClocks::before_carrying(std::size_t origin, std::size_t destination, Slot count,
                                  double number) {
  const std::uint32_t source = source_of_[count];
  if (source == none) return;
  resize(origin, source);
  resize(destination, source);
  check_room(destination, source, state_.patch(destination)[count] + number);
  for (auto left = static_cast<std::size_t>(number); left > 0; --left) {
    transfer(source, origin, destination, false);
    state_.pulse();
  }
}

void DelayClocks::transfer(std::size_t source, std::size_t patch, std::size_t destination,
                           bool at_once) {
  Members& from = members_of(patch, source);
  Members& to = members_of(destination, source);
  const std::uint32_t old_id = from.roster.anyone(state_.random);
  const std::uint32_t id = to.roster.add(from.roster.entered[old_id]);
  for (std::size_t queue = 0; queue < to.queues.size(); ++queue) {
    const double due = from.queues[queue].due(old_id);
    const bool keeps = due <= state_.time || from.arguments[queue] == to.arguments[queue];
    double next = keeps ? due : math::infinity;
    if (!keeps && at_once) next = draw(source, to, queue, to.roster.entered[id]);
    to.queues[queue].insert(id, next);
  }
  if (!at_once) to.undrawn.push_back(id);
  from.remove(old_id);
}

void DelayClocks::follow(std::uint32_t index, std::size_t patch, std::size_t destination) {
  const Exit& exit = exits_[index];
  if (exit.source != none) {
    Members& members = members_of(patch, exit.source);
    members.remove(members.queues[exit.queue].first_id());
  }
  for (const auto [source, amount] : effects_[index]) {
    if (destination != patch) {
      transfer(source, patch, destination, true);
    } else if (amount == 1 && state_.patch(patch)[net_.total()] < safe_total_) {
      enter(patch, source, state_.time);
    } else {
      resize(patch, source);
    }
  }
}

void DelayClocks::save(Writer& writer) const {
  for (const Members& members : members_) {
    const Roster& roster = members.roster;
    for (const Arguments& arguments : members.arguments) writer.numbers(arguments);
    writer.word(roster.unused.size());
    for (const std::uint32_t id : roster.unused) writer.word(id);
    for (std::uint32_t id = 0; id < roster.entered.size(); ++id) {
      if (!roster.holds(id)) continue;
      writer.number(roster.entered[id]);
      for (const ClockQueue& queue : members.queues) writer.number(queue.due(id));
    }
  }
}

void DelayClocks::load(Reader& reader, Members& members, double count) {
  Roster& roster = members.roster;
  for (Arguments& arguments : members.arguments) {
    for (double& argument : arguments) argument = reader.finite();
  }
  Reader::require(count <= static_cast<double>(reader.remaining()), "clocks are missing");
  roster.unused.resize(reader.below(reader.remaining()));
  roster.entered.assign(static_cast<std::size_t>(count) + roster.unused.size(), 0);
  for (std::uint32_t& id : roster.unused) {
    id = static_cast<std::uint32_t>(reader.below(roster.entered.size()));
    Reader::require(roster.holds(id), "an unused id occurs twice");
    roster.entered[id] = math::not_a_number;
  }
  for (ClockQueue& queue : members.queues) queue.clear();
  for (std::uint32_t id = 0; id < roster.entered.size(); ++id) {
    if (!roster.holds(id)) continue;
    roster.entered[id] = reader.between(-math::largest, state_.time);
    for (ClockQueue& queue : members.queues)
      queue.insert(id, reader.between(roster.entered[id], math::infinity));
  }
}

void DelayClocks::load(const Splice& splice) {
  for (std::size_t block = 0; block < splice.readers.size(); ++block) {
    Reader& reader = splice.readers[block];
    for (std::size_t index = 0; index < members_.size(); ++index) {
      const std::size_t patch = index / sources_.size();
      const double count =
          splice.count(block, patch, sources_[index % sources_.size()].compartment);
      if (splice.block_of[patch] == block) {
        load(reader, members_[index], count);
        continue;
      }
      const std::size_t queues = members_[index].queues.size();
      reader.skip(queues * std::tuple_size_v<Arguments>);
      reader.skip(reader.word());
      reader.skip(static_cast<std::size_t>(count) * (1 + queues));
    }
  }
}

void DelayClocks::load(Reader& reader) {
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    for (std::size_t source = 0; source < sources_.size(); ++source) {
      Members& members = members_of(patch, source);
      load(reader, members, state_.patch(patch)[sources_[source].compartment]);
      for (std::size_t queue = 0; queue < members.queues.size(); ++queue) {
        const Law law = net_.transitions[sources_[source].delays[queue]].delay.law;
        Reader::require(Durations::unmet_requirement(law, members.arguments[queue]) == nullptr,
                        "a delay's arguments are not valid");
      }
    }
  }
}

}  // namespace epijump
