#include "run/interventions.hpp"

namespace epijump {

Interventions::Interventions(const Job& job, State& state)
    : job_(job), net_(*job.net), state_(state) {
  for (std::uint32_t index = 0; index < net_.interventions.size(); ++index) {
    const Intervention& each = net_.interventions[index];
    const bool spent = index < job.from.known_interventions && each.time <= job.times.front();
    if (each.timed && !spent) timed_.push_back(index);
  }
  std::ranges::stable_sort(timed_, {},
                           [&](std::uint32_t index) { return net_.interventions[index].time; });
}

void Interventions::begin() {
  next_ = 0;
  stop_time_ = math::not_a_number;
  burst_firings_ = 0;
}

void Interventions::arm() {
  if (!net_.watched) return;
  // So that a resumed job's log is complete by itself, a passive watch restates where it holds.
  if (job_.resumed() && net_.interventions[0].passive) {
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      if (state_.patch(patch)[net_.interventions[0].previous] == 0) continue;
      marks_.push_back({state_.time, 0, static_cast<std::int32_t>(patch), 1});
    }
  }
  for (std::size_t index = job_.from.known_interventions; index < net_.interventions.size();
       ++index) {
    const Intervention& each = net_.interventions[index];
    for (std::size_t patch = 0; !each.timed && patch < net_.patches; ++patch) {
      double* row = state_.patch(patch);
      row[each.previous] = each.at_start ? 0 : row[each.condition];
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
  } else if (!near_whole && !job_.settings.continuous()) {
    advice = "A count must be whole: use round() or floor().";
  }
  if (advice != nullptr) {
    state_.fail(intervention.name + " sets " + net_.compartments[target] + " to " + text(value),
                patch, advice);
  }
  return std::abs(job_.settings.continuous() ? value : whole);
}

void Interventions::act(const Intervention& intervention, std::size_t patch) {
  double* row = state_.patch(patch);
  row[net_.time()] = state_.time;
  execute(intervention.program, row);
  values_.clear();
  for (const auto [target, value] : intervention.assignments)
    values_.push_back(checked(intervention, target, row[value], patch));
  for (std::size_t index = 0; index < values_.size(); ++index)
    row[intervention.assignments[index].target] = values_[index];
  state_.add_up(patch);
  if (!(row[net_.total()] < count_limit)) {
    state_.fail(intervention.name + " makes the counts overflow 2**53", patch,
                "Their total must stay below that.");
  }
  execute(net_.constant_program, row);
  if (intervention.stop) stop_time_ = state_.time;
}

void Interventions::fire_timed() {
  for (; next_time() <= state_.time; ++next_) {
    const Intervention& intervention = net_.interventions[timed_[next_]];
    for (const std::uint32_t patch : intervention.patches) act(intervention, patch);
    marks_.push_back({state_.time, timed_[next_], -1, 1});
  }
}

void Interventions::guard_against_loop(const Intervention& intervention, std::size_t patch) {
  // An ODE held on a threshold by two interventions creeps forward by rounding alone.
  if (!(std::abs(state_.time - burst_start_) <= 1e-9 * (1 + std::abs(state_.time)))) {
    burst_start_ = state_.time;
    burst_firings_ = 0;
  }
  if (++burst_firings_ > 10'000 + 10 * net_.patches * net_.interventions.size()) {
    state_.fail(intervention.name + " is in an endless loop of interventions", patch,
                "Leave a margin between the conditions that undo each other.");
  }
}

bool Interventions::answer_alarms() {
  const std::size_t first_mark = marks_.size();
  for (const std::uint32_t patch : state_.alarms) {
    double* row = state_.patch(patch);
    for (std::uint32_t index = 0; index < net_.interventions.size(); ++index) {
      const Intervention& each = net_.interventions[index];
      if (each.timed || row[each.condition] == row[each.previous]) continue;
      row[each.previous] = row[each.condition];
      const bool truth = row[each.condition] != 0;
      if (truth || each.passive)
        marks_.push_back({state_.time, index, static_cast<std::int32_t>(patch), truth ? 1U : 0U});
    }
    execute(net_.state_program, row);
  }
  state_.alarms.clear();

  // All conditions were read first, so that those that turned true together all fire.
  bool acted = false;
  for (std::size_t index = first_mark; index < marks_.size(); ++index) {
    const Intervention& each = net_.interventions[marks_[index].intervention];
    if (each.assignments.empty() && !each.stop) continue;
    const auto patch = static_cast<std::size_t>(marks_[index].patch);
    guard_against_loop(each, patch);
    act(each, patch);
    acted = true;
  }
  return acted;
}

}  // namespace epijump
