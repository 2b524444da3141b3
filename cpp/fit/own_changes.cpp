#include "fit/own_changes.hpp"

#include <numeric>

namespace epijump {

OwnChanges::OwnChanges(const Job& job, const Layout& layout, ParticlePrograms& programs,
                       std::size_t members)
    : job_(job), net_(*job.net), layout_(layout), scratch_(members) {
  for (const SeriesSlots& series : net_.series) {
    if (!layout.own.slots[series.value]) continue;
    const Slot follows = programs.add_afresh(Op::Equal, series.overridden, programs.zero);
    const auto followed = [&](Slot slot) {
      return programs.add_afresh(Op::Gate, follows, programs.add_guides(slot));
    };
    const Slot assigned = programs.add_afresh(Op::Gate, series.overridden, series.value);
    programs.assign(series.value, programs.add_afresh(Op::Add, assigned, followed(series.value)),
                    series_);
    for (const Slot slot : {series.slope, series.origin, series.began, series.before})
      programs.assign(slot, followed(slot), series_);
  }
  if (!layout.own.measures) return;
  const auto arrays = [&](const MeasuredSlots::Line& line) -> MeasuredSlots::Line {
    return {programs.array_for(line.value, series_), programs.array_for(line.slope, series_),
            programs.array_for(line.origin, series_)};
  };
  for (const auto& [underlying, effective] : net_.measured)
    measured_.push_back({arrays(underlying), arrays(effective)});
}

OwnChanges::Scratch& OwnChanges::scratch(const Chunk& chunk) {
  std::unique_ptr<Scratch>& own = scratch_[chunk.member];
  if (!own) own = std::make_unique<Scratch>(job_);
  return *own;
}

void OwnChanges::mark_irregular(Chunk& chunk, double until) const {
  until += 1e-9 * (1 + std::abs(job_.course.start) + std::abs(until));  // far more than any slack
  const double* asides = chunk.column(layout_.aside);
  for (std::size_t patch = 0, cell = 0; patch < net_.patches; ++patch) {
    for (const std::size_t end = cell + chunk.lanes; cell < end; ++cell) {
      const Aside* aside = Aside::in(asides[cell]);
      if (aside == nullptr) continue;
      const auto ends = [&](const Measures::InForce& measure) { return measure.end <= until; };
      if (!aside->checkpoint.empty() || std::ranges::any_of(aside->measures[patch], ends))
        chunk.usual[cell] = 0;
    }
  }
}

/// The formulas of a measure are the same in every patch, so the first serves.
void OwnChanges::compose(Chunk& chunk, std::size_t cell,
                         std::span<const Measures::InForce> in_force, double time) {
  Scratch& one = scratch(chunk);
  Measures& measures = one.schedule.measures();
  double* slots = one.state.patch(0);
  one.state.time = time;
  measures.clear();
  for (const auto& [index, end, held] : in_force)
    measures.restore(0, net_.interventions[index].number, end, held);
  for (std::size_t index = 0; index < measured_.size(); ++index) {
    const auto [value, slope, origin] = net_.measured[index].underlying;
    slots[slope] = slots[origin] = 0;
    slots[value] = chunk.array(measured_[index].underlying.value)[cell];
    chunk.column(layout_.composed + index)[cell] = slots[value];
  }
  try {
    measures.apply(0, {});
  } catch (const SimulationError&) {
    chunk.usual[cell] = 0;
  }
  for (std::size_t index = 0; index < measured_.size(); ++index) {
    chunk.array(measured_[index].effective.value)[cell] =
        slots[net_.measured[index].effective.value];
  }
}

void OwnChanges::apply_measures(Chunk& chunk, double time, bool any_asides) {
  const double* asides = chunk.column(layout_.aside);
  const auto in_force = [&](std::size_t patch, std::size_t cell) {
    const Aside* aside = any_asides ? Aside::in(asides[cell]) : nullptr;
    return aside == nullptr || chunk.usual[cell] == 0 ? std::span<const Measures::InForce>()
                                                      : aside->measures[patch];
  };
  for (const auto& [underlying, effective] : measured_) {
    std::copy_n(chunk.array(underlying.slope), chunk.cells, chunk.array(effective.slope));
    std::copy_n(chunk.array(underlying.origin), chunk.cells, chunk.array(effective.origin));
    if (!any_asides)
      std::copy_n(chunk.array(underlying.value), chunk.cells, chunk.array(effective.value));
  }
  for (std::size_t patch = 0, cell = 0; any_asides && patch < net_.patches; ++patch) {
    for (const std::size_t end = cell + chunk.lanes; cell < end; ++cell) {
      const std::span<const Measures::InForce> measures = in_force(patch, cell);
      bool stale = false;
      for (std::size_t index = 0; index < measured_.size(); ++index) {
        const auto& [underlying, effective] = measured_[index];
        const double value = chunk.array(underlying.value)[cell];
        if (measures.empty()) {
          chunk.array(effective.value)[cell] = value;
        } else if (chunk.array(underlying.slope)[cell] != 0) {
          chunk.usual[cell] = 0;  // a measure may give a line a corner at any time
        } else {
          stale = stale || value != chunk.column(layout_.composed + index)[cell];
        }
      }
      if (stale) compose(chunk, cell, measures, time);
    }
  }
}

void OwnChanges::set_parameters(Chunk& chunk, double time, bool any_asides) {
  chunk.run(series_);
  if (!measured_.empty()) apply_measures(chunk, time, any_asides);
}

void OwnChanges::take_turn(Chunk& chunk, const Cue& cue, const double* common) {
  const Intervention& intervention = net_.interventions[cue.turn.index];
  const Movements& table = intervention.movements;
  std::vector<std::uint32_t> patches = intervention.patches;
  if (!table.time.empty())
    patches = {table.origin[cue.turn.count], table.destination[cue.turn.count]};
  if (intervention.action.reads_totals) {
    patches.resize(net_.patches);
    std::iota(patches.begin(), patches.end(), 0);
  }
  Scratch& one = scratch(chunk);
  State& state = one.state;
  state.time = cue.time;
  const std::vector<Slot>& kept = layout_.own.kept;
  std::vector<std::size_t> written(net_.counts());  // the arrays that the turn may change
  std::iota(written.begin(), written.end(), 0);
  for (const Assignment& output : intervention.action.outputs) {
    if (output.target >= net_.counts())
      written.push_back(
          static_cast<std::size_t>(std::ranges::find(kept, output.target) - kept.begin()));
  }
  for (std::size_t lane = 0; lane < chunk.count; ++lane) {
    for (const std::size_t patch : patches) {
      double* slots = state.patch(patch);
      std::copy_n(common + patch * state.width, state.width, slots);
      for (std::size_t array = 0; array < kept.size(); ++array)
        slots[kept[array]] = chunk.array(array)[patch * chunk.lanes + lane];
      state.add_up(patch);
    }
    for (std::size_t word = 0; word < 4; ++word)
      state.random.words[word] = chunk.random[word * chunk.lanes + lane];
    one.schedule.measures().clear();
    try {
      one.interventions.take_alone(cue.turn);
    } catch (const SimulationError&) {
      chunk.usual[lane] = 0;
      continue;
    }
    for (const std::size_t patch : patches) {
      for (const std::size_t array : written)
        chunk.array(array)[patch * chunk.lanes + lane] = state.patch(patch)[kept[array]];
    }
    for (std::size_t word = 0; word < 4; ++word)
      chunk.random[word * chunk.lanes + lane] = state.random.words[word];
  }
}

}  // namespace epijump
