#include "timeline/interventions.hpp"

#include <utility>

namespace epijump {
namespace {

constexpr std::size_t most_triggers = 16'000'000;

// So many instants in a row, at most so far apart, are refused if so many more would follow.
constexpr std::size_t instants_in_stall = 30'000;
constexpr double widest_gap_in_stall = 1e-6;
constexpr double most_instants = 1e8;

}  // namespace

Interventions::Interventions(const Course& course, State& state, Schedule& schedule, Engine* engine)
    : course_(course),
      net_(state.net),
      state_(state),
      schedule_(schedule),
      timetable_(net_, course),
      transfers_(state, engine) {}

void Interventions::begin() {
  timetable_.begin(state_.time);
  begin_instant();
}

void Interventions::begin_instant() {
  triggers_.clear();
  turns_.clear();
  schedule_.measures().clear();
  stop_time_ = math::not_a_number;
  loop_firings_ = computed_instants_ = 0;
  changed_.clear();
}

void Interventions::arm() {
  if (!net_.watched) return;
  for (const std::uint32_t index : net_.whens) {
    const Intervention& when = net_.interventions[index];
    const bool known = when.number < course_.known_interventions;
    if (known && !when.passive) continue;
    for (const std::uint32_t patch : when.patches) {
      double* slots = state_.patch(patch);
      if (!known) {
        slots[when.previous] = when.at_start ? 0 : slots[when.condition];
      } else if (slots[when.previous] != 0) {  // so that a resumed run's log is complete by itself
        triggers_.push_back({state_.time, when.number, static_cast<std::int32_t>(patch), 1});
      }
    }
  }
  state_.recompute();
}

double Interventions::checked(const Intervention& intervention, Slot target, double value,
                              std::size_t patch) const {
  if (target >= net_.counts()) {
    if (std::isfinite(value)) return value;
    state_.fail(intervention.name + " sets a parameter to " + text(value), patch,
                "It must be finite.");
  }
  const double whole = std::nearbyint(value);
  const bool near_whole = std::abs(value - whole) <= 1e-9 + 1e-14 * std::abs(value);
  const char* advice = nullptr;
  if (value < 0 && !(near_whole && whole == 0)) {
    advice = "A count cannot be negative: limit the change with min() or max().";
  } else if (!(value < count_limit)) {
    advice = "A count must be a number below 2**53.";
  } else if (!near_whole && !net_.continuous) {
    advice = "A count must be whole: use round() or floor().";
  }
  if (advice != nullptr) {
    state_.fail(intervention.name + " sets " + net_.compartments[target] + " to " + text(value),
                patch, advice);
  }
  return std::abs(net_.continuous ? value : whole);
}

void Interventions::assign(const Intervention& intervention, std::size_t patch) {
  new_counts_.clear();
  for (const auto [target, slot] : intervention.action.outputs) {
    const double value = checked(intervention, target, frame_[slot], patch);
    if (target < net_.counts()) {
      new_counts_.push_back({target, value});
    } else {
      state_.patch(patch)[target] = value;
    }
  }
  transfers_.assign(intervention, patch, new_counts_);
}

void Interventions::act(std::uint32_t index, std::size_t patch, double end) {
  const Intervention& intervention = net_.interventions[index];
  const Action& action = intervention.action;
  if (intervention.stop) stop_time_ = state_.time;
  if (!intervention.changes_state()) return;
  double* slots = state_.patch(patch);
  slots[net_.time()] = state_.time;
  frame_ = action.frame;
  for (const auto [target, value] : action.inputs) frame_[target] = slots[value];
  execute(action.program, frame_.data());
  if (intervention.lasts()) schedule_.measures().begin(index, patch, end);
  assign(intervention, patch);
  transfers_.move(intervention, patch, frame_);
  // The next action of this instant may read the effective values.
  if (!net_.measured.empty() || !net_.walks.empty()) schedule_.set_parameters(patch);
  changed_.push_back(static_cast<std::uint32_t>(patch));
}

/// An intervention sees the same totals in all its patches: those from before it acted in any.
void Interventions::share_totals_for(const Intervention& intervention) {
  if (!intervention.action.reads_totals) return;
  state_.share_all_totals();
  state_.totals_moved = net_.watches_totals;
}

double Interventions::awaited(double instant, double slack) const {
  double time = math::infinity;
  for (const Due due : {timetable_.next(), schedule_.upcoming()}) {
    if (due.stands_for(instant, slack)) time = std::min(time, due.time);
  }
  return time < math::infinity ? time : state_.time;
}

/// If switches read counts, their next flip is not known yet.
bool Interventions::can_join(double instant, double slack) const {
  return awaited(instant, slack) > state_.time && !net_.switches_read_counts;
}

void Interventions::gather_instant() {
  const double instant = state_.time;
  double slack = schedule_.slack_of_flip();
  // A computed time may land on or beyond a flip that follows its instant. The flip then waits.
  const auto is_computed_part = [&](Due due) {
    return std::max(due.slack, slack) > 0 && due.stands_for(instant, slack);
  };
  const bool computed =
      is_computed_part(timetable_.next()) || is_computed_part(schedule_.upcoming());
  while (true) {
    if (computed || state_.time > instant) schedule_.hold_instant();
    if (schedule_.next() <= state_.time) slack = std::max(slack, schedule_.apply_due(changed_));
    while (next_time() <= state_.time) {
      slack = std::max(slack, timetable_.next().slack);
      turns_.push_back(timetable_.take());
    }
    if (!can_join(instant, slack)) break;
    state_.time = awaited(instant, slack);
  }
  std::ranges::sort(turns_, {}, [](const auto& turn) { return std::pair(turn.index, turn.count); });
  if (slack > 0) guard_against_stall();
}

/// Not a SimulationError, since a filter would forgive that and try again with every particle.
void Interventions::guard_against_stall() {
  if (computed_instants_++ == 0) stall_start_ = state_.time;
  if (computed_instants_ < instants_in_stall) return;
  computed_instants_ = 0;
  const double gap = (state_.time - stall_start_) / (instants_in_stall - 1);
  if (gap > widest_gap_in_stall || course_.end - state_.time <= most_instants * gap) return;
  throw std::invalid_argument(
      "a measure, a repeating Series or a comparison with t changes something every " + text(gap) +
      " at t = " + text(state_.time) + ", too often for a run up to t = " + text(course_.end) +
      "; give it a longer duration or period");
}

void Interventions::take(const Timetable::Turn& turn) {
  const Intervention& intervention = net_.interventions[turn.index];
  if (const Movements& table = intervention.movements; !table.time.empty()) {
    transfers_.follow(intervention, turn.count);
    changed_.insert(changed_.end(), {table.origin[turn.count], table.destination[turn.count]});
    state_.pulse();
    return;
  }
  share_totals_for(intervention);
  for (const std::uint32_t patch : intervention.patches)
    act(turn.index, patch, timetable_.end_of(turn));
  triggers_.push_back({turn.time, intervention.number, -1, firing_mark(turn.time)});
}

void Interventions::fire_timed() {
  for (const Timetable::Turn& turn : turns_) {
    if (before_turn) before_turn(turn);
    take(turn);
  }
  turns_.clear();
}

void Interventions::guard_against_loop(const Intervention& intervention, std::size_t patch) {
  // An ODE held on a threshold by two interventions creeps forward by its tolerance alone.
  const double creep = net_.integrated ? 1e-4 * (course_.end - course_.start) : 0;
  if (!(std::abs(state_.time - loop_start_) <= 1e-9 * (1 + std::abs(state_.time)) + creep)) {
    loop_start_ = state_.time;
    loop_firings_ = 0;
  }
  if (++loop_firings_ > 10'000 + 10 * net_.watchers.size()) {
    state_.fail(intervention.name + " is in an endless loop of interventions", patch,
                "Leave a margin between the conditions that undo each other.");
  }
  if (intervention.lasts() && triggers_.size() > most_triggers) {
    state_.fail(intervention.name + " fires so often that its log fills the memory", patch,
                "Give it a longer duration.");
  }
}

void Interventions::log(const Intervention& when, std::uint32_t patch, bool truth) {
  if (when.national && patch != when.patches.front()) return;
  const std::uint64_t mark = when.passive ? std::uint64_t{truth} : firing_mark(state_.time);
  triggers_.push_back(
      {state_.time, when.number, when.national ? -1 : static_cast<std::int32_t>(patch), mark});
}

void Interventions::note_changed_conditions(bool passive) {
  for (const std::uint32_t patch : state_.alarms) {
    double* slots = state_.patch(patch);
    bool noted = false;
    for (const std::uint32_t index : net_.watching(patch)) {
      const Intervention& when = net_.interventions[index];
      if (when.passive != passive || slots[when.condition] == slots[when.previous]) continue;
      noted = true;
      slots[when.previous] = slots[when.condition];
      const bool truth = slots[when.condition] != 0;
      if (when.lasts() && schedule_.measures().lasts(index, patch)) continue;
      if (truth || passive) log(when, patch, truth);
      if (truth && (when.stop || when.changes_state())) due_.emplace_back(index, patch);
    }
    if (noted) execute(net_.state_program, slots);
  }
}

bool Interventions::answer_alarms() {
  // All conditions are read first, so that those that turned true together all fire.
  due_.clear();
  note_changed_conditions(false);
  if (due_.empty()) {
    note_changed_conditions(true);
    state_.alarms.clear();
    return false;
  }
  // The alarms stay, to be looked at again once the actions have had their effects.
  const auto reads_totals = [&](const auto& due) {
    return net_.interventions[due.first].action.reads_totals;
  };
  if (net_.watches_totals || std::ranges::any_of(due_, reads_totals)) std::ranges::sort(due_);
  std::size_t latest = net_.interventions.size();
  for (const auto& [index, patch] : due_) {
    if (std::exchange(latest, index) != index) share_totals_for(net_.interventions[index]);
    guard_against_loop(net_.interventions[index], patch);
    act(index, patch, state_.time + net_.interventions[index].duration);
  }
  return true;
}

}  // namespace epijump
