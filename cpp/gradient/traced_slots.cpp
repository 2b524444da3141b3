#include "gradient/traced_slots.hpp"

#include <numeric>

#include "timeline/walk_steps.hpp"

namespace epijump::gradient {

TracedSlots::TracedSlots(const Problem& problem, Graph& graph)
    : problem_(problem),
      net_(*problem.job->net),
      graph_(graph),
      walks_(net_.walks.size(), {graph.value(zero)}) {
  for (const double literal : net_.literals) slots_.push_back(graph.constant(literal));
  for (const PatchConstant& own : net_.patch_constants)
    slots_[own.slot] = graph.by_patch([&](std::size_t patch) { return own.values[patch]; });
  for (Slot index = 0; index < net_.parameters; ++index) {
    const Slot slot = net_.first_parameter() + index;
    const Source* source = find(problem.unknowns, slot);
    const auto given = [&](std::size_t patch) {
      return problem.job->parameters.row(0, patch)[index];
    };
    slots_[slot] =
        source != nullptr ? graph.input(source->at(0, net_.patches)) : graph.by_patch(given);
  }
}

const Source* TracedSlots::find(const std::vector<Source>& sources, Slot slot) const {
  const auto found = std::ranges::find(sources, slot - net_.first_parameter(), &Source::parameter);
  return found == sources.end() ? nullptr : &*found;
}

Value TracedSlots::of_state(const State& state, Slot slot) {
  return graph_.by_patch([&](std::size_t patch) { return state.patch(patch)[slot]; });
}

std::vector<Value> TracedSlots::frame_of(const Action& action,
                                         const std::function<Value(Slot)>& input) {
  std::vector<Value> frame;
  frame.reserve(action.frame.size());
  for (const double literal : action.frame) frame.push_back(graph_.constant(literal));
  for (const auto [target, value] : action.inputs) frame[target] = input(value);
  graph_.execute(action.program, frame);
  return frame;
}

Value TracedSlots::line_at(const MeasuredSlots::Line& line, double time) {
  return slots_[line.value] + slots_[line.slope] * (time - slots_[line.origin]);
}

Value TracedSlots::underlying(std::uint32_t parameter, double time) {
  const Slot slot = net_.first_parameter() + parameter;
  const auto series = std::ranges::find(net_.series, slot, &SeriesSlots::value);
  if (series == net_.series.end()) return slots_[slot];
  return line_at({slot, series->slope, series->origin}, time);
}

void TracedSlots::take_steps(double time) {
  using namespace walk_steps;
  for (std::size_t index = 0; index < walks_.size(); ++index) {
    const RandomWalk& walk = net_.walks[index];
    const Source* steps = find(problem_.steps, net_.series[walk.series].value);
    auto& [offset, knot] = walks_[index];
    for (; is_reached(knot_time(walk, problem_.job->course.origin, knot), time); ++knot) {
      offset = slots_[walk.memory] * offset;
      if (steps != nullptr && knot * net_.patches <= steps->scalars.size())
        offset = offset + graph_.input(steps->at(knot - 1, net_.patches));
    }
  }
}

void TracedSlots::set_series(const State& state, std::size_t index) {
  const SeriesSlots& series = net_.series[index];
  Value value = of_state(state, series.value);
  for (const Slot slot : {series.slope, series.origin, series.began, series.before})
    slots_[slot] = of_state(state, slot);
  const Value overridden = slots_[series.overridden];
  if (const Source* source = find(problem_.unknowns, series.value)) {
    // With its knots' numbers for values, it tells which of them make up the piece.
    Series numbered = problem_.job->course.series[index].front();
    std::iota(numbered.values.begin(), numbered.values.end(), 0);
    const Series::Piece piece = numbered.piece_at(state.time);
    const auto knot = [&](double number) {
      return graph_.input(source->at(static_cast<std::size_t>(number), net_.patches));
    };
    value = knot(piece.value);
    slots_[series.before] = knot(piece.before);
    if (piece.slope != 0) {
      slots_[series.slope] =
          (1 - overridden) * (knot(piece.last) - value) / (piece.end - piece.origin);
    }
  }
  slots_[series.value] = where(overridden, slots_[series.value], value);
}

void TracedSlots::set_walk(std::size_t index, double time) {
  const RandomWalk& walk = net_.walks[index];
  const SeriesSlots& series = net_.series[walk.series];
  if (walk.reads_measured) apply_measures(time);
  execute(walk.program);
  const Value walking = graph_.mask(walk.patches) * (1 - slots_[series.overridden]);
  const Value level = slots_[walk.level];
  const Value offset = walks_[index].offset;
  graph_.require(walking * slots_[walk.memory]);
  graph_.require(walking * (1 - slots_[walk.memory]));
  Value value = level + offset;
  if (walk.scale != Scale::Linear) {
    graph_.require(walking * (level - math::smallest_normal));
    value = level * exp(offset);
  }
  if (walk.scale == Scale::Logit) {
    graph_.require(walking * (1 - level));
    value = value / (value + (1 - level));
  }
  slots_[series.value] = where(walking, value, slots_[series.value]);
}

void TracedSlots::begin_measure(std::uint32_t index, double end) {
  std::vector<Value>& held = held_[{index, end}];
  for (const Assignment& input : net_.interventions[index].measure.held)
    held.push_back(slots_[input.value]);
}

/// A comparison of lines may flip at either end of their stretch, so it is read from inside.
std::vector<Value> TracedSlots::composed(const std::vector<Key>& measures, double time) {
  std::array<std::vector<Value>, 2> parameters;  // inside, and at the time
  for (const MeasuredSlots& parameter : net_.measured) {
    parameters[0].push_back(line_at(parameter.underlying, inside_));
    parameters[1].push_back(line_at(parameter.underlying, time));
  }
  for (const Key& key : measures) {
    const Measure& measure = net_.interventions[key.first].measure;
    std::array<std::vector<Value>, 2> frames;
    for (std::size_t which = 0; which < 2; ++which) {
      std::vector<Value>& frame = frames[which];
      for (const double literal : measure.frame) frame.push_back(graph_.constant(literal));
      for (std::size_t index = 0; index < measure.held.size(); ++index)
        frame[measure.held[index].target] = held_.at(key)[index];
      for (const auto [target, place] : measure.inputs) frame[target] = parameters[which][place];
      for (const auto [op, result, a, b] : measure.program) {
        const bool compares = op == Op::Less || op == Op::LessEqual || op == Op::Equal;
        const std::vector<Value>& read = compares ? frames[0] : frame;
        frame[result] = apply(op, read[a], read[b]);
      }
      for (const auto [place, value] : measure.outputs) parameters[which][place] = frame[value];
    }
  }
  return parameters[1];
}

/// The effective values are those of this one time, so their slopes stay 0.
void TracedSlots::apply_measures(double time) {
  std::vector<Value> effective = composed({}, time);
  for (const auto& [measures, patches] : in_force_) {
    const std::vector<Value> own = composed(measures, time);
    const Value there = graph_.mask(patches);
    for (std::size_t place = 0; place < own.size(); ++place)
      effective[place] = where(there, own[place], effective[place]);
  }
  for (std::size_t place = 0; place < effective.size(); ++place)
    slots_[net_.measured[place].effective.value] = effective[place];
}

void TracedSlots::follow(const State& state, Schedule& schedule) {
  const double time = state.time;
  inside_ = (time + std::min(schedule.next(), time + 1)) / 2;
  in_force_.clear();
  for (std::uint32_t patch = 0; net_.has_measures && patch < net_.patches; ++patch) {
    std::vector<Key> measures;
    schedule.measures().in_order(
        patch, [&](const Measures::InForce& own) { measures.emplace_back(own.index, own.end); });
    if (!measures.empty()) in_force_[measures].push_back(patch);
  }
  take_steps(time);
  for (std::size_t index = 0; index < net_.series.size(); ++index) set_series(state, index);
  for (std::size_t index = 0; index < net_.walks.size(); ++index) set_walk(index, time);
  sloped_ = std::ranges::any_of(net_.measured, [&](const MeasuredSlots& parameter) {
    return slots_[parameter.underlying.slope].id != zero;
  });
  apply_measures(time);
  for (const Switch& comparison : std::span(net_.switches).first(net_.switches.size() - net_.bends))
    slots_[comparison.held] = of_state(state, comparison.held);
  execute(net_.constant_program);
}

void TracedSlots::set_time(double time) {
  slots_[net_.time()] = graph_.constant(time);
  if (!sloped_) return;
  apply_measures(time);
  execute(net_.constant_program);
}

}  // namespace epijump::gradient
