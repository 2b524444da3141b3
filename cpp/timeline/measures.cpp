// A parameter may follow a linear Series, so a measure's formula is worked out at both ends of a
// stretch of time. The compiler admits only formulas that keep lines straight but for corners and
// jumps, and at each of those the stretch is cut, keeping the side that holds the present. It thus
// depends on the pieces of the Series alone, and a resumed run finds the same one.

#include "timeline/measures.hpp"

#include <utility>

#include "model/series.hpp"

namespace epijump {
namespace {

bool sets(const Measure& measure, Slot parameter) {
  return std::ranges::find(measure.outputs, parameter, &Assignment::target) !=
         measure.outputs.end();
}

}  // namespace

Measures::Measures(State& state)
    : net_(state.net), state_(state), parameters_(net_.measured.size()) {
  if (net_.has_measures) in_force_.resize(net_.patches);
}

void Measures::clear() {
  for (std::vector<InForce>& measures : in_force_) measures.clear();
}

void Measures::begin(std::uint32_t index, std::size_t patch, double end) {
  const Intervention& intervention = net_.interventions[index];
  if (!(end > state_.time)) {
    state_.fail(intervention.name + " has a duration too short for the clock", patch,
                "Make it longer, or count time from a nearer origin.");
  }
  InForce measure{index, end, {}};
  for (const Assignment& input : intervention.measure.held)
    measure.held.push_back(state_.patch(patch)[input.value]);
  in_force_[patch].push_back(std::move(measure));
}

bool Measures::lasts(std::uint32_t index, std::size_t patch) const {
  return std::ranges::find(in_force_[patch], index, &InForce::index) != in_force_[patch].end();
}

bool Measures::any() const { return !std::ranges::all_of(in_force_, &std::vector<InForce>::empty); }

Due Measures::end_of(const InForce& measure) const {
  const Intervention& intervention = net_.interventions[measure.index];
  const double origin = std::abs(intervention.time) + intervention.duration;
  return {measure.end, slack_of(measure.end, origin, intervention.duration)};
}

void Measures::bring_ends_forward(std::size_t patch) {
  if (in_force_.empty()) return;
  for (InForce& measure : in_force_[patch]) {
    if (end_of(measure).stands_for(state_.time)) measure.end = state_.time;
  }
}

void Measures::drop_ended(std::size_t patch) {
  std::erase_if(in_force_[patch], [&](const InForce& measure) {
    if (measure.end > state_.time) return false;
    const Intervention& intervention = net_.interventions[measure.index];
    // If its condition still holds, a When now finds that it has turned true.
    if (!intervention.timed) state_.patch(patch)[intervention.previous] = 0;
    state_.agenda.measure_ended = true;
    return true;
  });
}

void Measures::read_underlying(const double* slots, double next_knot) {
  start_ = -math::infinity;
  end_ = next_knot;
  for (const MeasuredSlots& parameter : net_.measured) {
    if (slots[parameter.underlying.slope] != 0)
      start_ = std::max(start_, slots[parameter.underlying.origin]);
  }
  std::ranges::transform(net_.measured, parameters_.begin(), [&](const MeasuredSlots& parameter) {
    const auto [value, slope, origin] = parameter.underlying;
    if (slots[slope] == 0) return Line{slots[value], slots[value]};
    return Line{slots[value] + slots[slope] * (start_ - slots[origin]),
                slots[value] + slots[slope] * (end_ - slots[origin])};
  });
}

void Measures::stop_at_zero(Line gap) {
  if (!(std::min(gap.first, gap.last) < 0 && std::max(gap.first, gap.last) > 0)) return;
  const double share = gap.first / (gap.first - gap.last);
  const double crossing = start_ + share * (end_ - start_);
  if (!(crossing > start_ && crossing < end_)) return;
  const bool passed = crossing <= state_.time;
  (passed ? start_ : end_) = crossing;
  for (std::vector<Line>* lines : {&parameters_, &frame_}) {
    for (Line& line : *lines) {
      if (line.first != line.last)
        (passed ? line.first : line.last) = line.first + share * (line.last - line.first);
    }
  }
}

void Measures::execute_on_lines(const Instruction& step) {
  const Line& a = frame_[step.a];
  const Line& b = frame_[step.b];
  const bool compares = step.op == Op::Less || step.op == Op::LessEqual || step.op == Op::Equal;
  const bool chooses = step.op == Op::Min || step.op == Op::Max;
  if (step.op == Op::Abs) stop_at_zero(a);
  if (chooses || (compares && step.op != Op::Equal))
    stop_at_zero({a.first - b.first, a.last - b.last});
  Line result{epijump::apply(step.op, a.first, b.first), epijump::apply(step.op, a.last, b.last)};
  if (compares || chooses) {  // at an end that was cut, rounding may fall on either side
    const bool first_decides = std::abs(a.first - b.first) > std::abs(a.last - b.last);
    const double outcome = first_decides ? result.first : result.last;
    const Line& chosen = outcome == (first_decides ? a.first : a.last) ? a : b;
    if (compares || chosen.first == chosen.last) result = {outcome, outcome};
  }
  frame_[step.result] = result;
}

void Measures::compose(const InForce& measure, std::size_t patch) {
  const Intervention& intervention = net_.interventions[measure.index];
  const Measure& formulas = intervention.measure;
  frame_.clear();
  for (const double literal : formulas.frame) frame_.push_back({literal, literal});
  for (std::size_t index = 0; index < measure.held.size(); ++index)
    frame_[formulas.held[index].target] = {measure.held[index], measure.held[index]};
  for (const auto [target, parameter] : formulas.inputs) frame_[target] = parameters_[parameter];
  for (const Instruction& step : formulas.program) execute_on_lines(step);
  for (const auto [parameter, value] : formulas.outputs) {
    parameters_[parameter] = frame_[value];
    for (const double result : {frame_[value].first, frame_[value].last}) {
      if (std::isfinite(result)) continue;
      state_.fail(intervention.name + " sets a parameter to " + text(result), patch,
                  "It must be finite.");
    }
  }
  state_.pulse();
}

/// Each uncomposed measure waits for another, so going from one to the next must lead to a circle.
const Measures::InForce* Measures::first_of_circle() const {
  const auto awaited_by = [&](const InForce* measure) {
    const Measure& own = net_.interventions[measure->index].measure;
    return *std::ranges::find_if(uncomposed_, [&](const InForce* other) {
      const auto is_awaited = [&](const Assignment& output) {
        if (sets(own, output.target)) return other < measure;
        return std::ranges::find(own.inputs, output.target, &Assignment::value) != own.inputs.end();
      };
      return std::ranges::any_of(net_.interventions[other->index].measure.outputs, is_awaited);
    });
  };
  std::vector<const InForce*> path;
  const InForce* measure = uncomposed_.front();
  for (; std::ranges::find(path, measure) == path.end(); measure = awaited_by(measure))
    path.push_back(measure);
  return *std::min_element(std::ranges::find(path, measure), path.end());
}

/// Measures that set one parameter apply in the order in which they began. One that reads a
/// parameter without setting it waits for all that do. If they wait in a circle, its first goes
/// ahead.
void Measures::in_order(std::size_t patch, const std::function<void(const InForce&)>& visit) {
  const auto formulas = [&](const InForce* measure) -> const Measure& {
    return net_.interventions[measure->index].measure;
  };
  const auto waits = [&](const Measure& own) {
    const auto is_held_up = [&](const Assignment& output) -> bool {
      return held_up_[output.target];
    };
    const auto is_unsettled = [&](const Assignment& input) {
      return setters_[input.value] > 0 && !sets(own, input.value);
    };
    return std::ranges::any_of(own.outputs, is_held_up) ||
           std::ranges::any_of(own.inputs, is_unsettled);
  };
  uncomposed_.clear();
  setters_.assign(parameters_.size(), 0);
  for (const InForce& measure : in_force_[patch]) {
    uncomposed_.push_back(&measure);
    for (const Assignment& output : formulas(&measure).outputs) ++setters_[output.target];
  }
  for (const InForce* let_through = nullptr; !uncomposed_.empty();) {
    held_up_.assign(parameters_.size(), false);
    std::size_t left = 0;
    for (const InForce* measure : uncomposed_) {
      if (measure != let_through && waits(formulas(measure))) {
        uncomposed_[left++] = measure;
        for (const Assignment& output : formulas(measure).outputs) held_up_[output.target] = true;
        continue;
      }
      visit(*measure);
      for (const Assignment& output : formulas(measure).outputs) --setters_[output.target];
    }
    if (left == uncomposed_.size()) let_through = first_of_circle();
    uncomposed_.resize(left);
  }
}

void Measures::write_effective(const MeasuredSlots& parameter, Line line, double* slots) const {
  Series::Piece piece{line.first, 0, 0, end_, line.last};
  if (line.first != line.last) {
    piece.origin = start_;
    piece.slope = (line.last - line.first) / (end_ - start_);
    piece.avoid_overshoot();
  }
  slots[parameter.effective.value] = piece.value;
  slots[parameter.effective.slope] = piece.slope;
  slots[parameter.effective.origin] = piece.origin;
}

Due Measures::apply(std::size_t patch, Due next_knot) {
  if (in_force_.empty()) return next_knot;
  double* slots = state_.patch(patch);
  for (const auto& [underlying, effective] : net_.measured) {
    slots[effective.value] = slots[underlying.value];
    slots[effective.slope] = slots[underlying.slope];
    slots[effective.origin] = slots[underlying.origin];
  }
  drop_ended(patch);
  if (in_force_[patch].empty()) return next_knot;

  read_underlying(slots, next_knot.time);
  in_order(patch, [&](const InForce& measure) { compose(measure, patch); });
  Due next = earlier(next_knot, {end_});
  for (const InForce& measure : in_force_[patch]) {
    next = earlier(next, end_of(measure));
    for (const Assignment& output : net_.interventions[measure.index].measure.outputs)
      write_effective(net_.measured[output.target], parameters_[output.target], slots);
  }
  return next;
}

void Measures::save(Writer& writer) const {
  std::size_t count = 0;
  for (const std::vector<InForce>& measures : in_force_) count += measures.size();
  writer.word(count);
  for (std::size_t patch = 0; patch < in_force_.size(); ++patch) {
    for (const InForce& measure : in_force_[patch]) {
      writer.word(patch);
      writer.word(net_.interventions[measure.index].number);
      writer.number(measure.end);
      writer.numbers(measure.held);
    }
  }
}

std::uint32_t Measures::index_of(std::uint64_t number) const {
  const auto found =
      std::ranges::lower_bound(net_.interventions, number, {}, &Intervention::number);
  Reader::require(found != net_.interventions.end() && found->number == number && found->lasts(),
                  "a measure is unknown");
  return static_cast<std::uint32_t>(found - net_.interventions.begin());
}

void Measures::restore(std::size_t patch, std::uint64_t number, double end,
                       std::vector<double> held) {
  const std::uint32_t index = index_of(number);
  Reader::require(
      patch < net_.patches && held.size() == net_.interventions[index].measure.held.size(),
      "a measure does not fit the model");
  in_force_[patch].push_back({index, end, std::move(held)});
}

void Measures::load(Reader& reader, const PatchBlock& wanted) {
  for (std::size_t count = reader.below(reader.remaining()); count > 0; --count) {
    const std::size_t patch = reader.below(net_.patches);
    const std::uint32_t index = index_of(reader.word());
    InForce measure{index, reader.between(-math::largest, math::infinity),
                    std::vector<double>(net_.interventions[index].measure.held.size())};
    for (double& value : measure.held) value = reader.finite();
    if (wanted.holds(patch)) in_force_[patch].push_back(std::move(measure));
  }
}

}  // namespace epijump
