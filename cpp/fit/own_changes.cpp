#include "fit/own_changes.hpp"

#include <numeric>

namespace epijump {

OwnChanges::OwnChanges(const Job& job, Columns& columns, ParticlePrograms& programs,
                       std::size_t members)
    : job_(job),
      net_(*job.net),
      columns_(columns),
      programs_(programs),
      walks_(job, columns, programs, members),
      members_(members),
      all_patches_(net_.patches) {
  std::iota(all_patches_.begin(), all_patches_.end(), 0);
  for (const SeriesSlots& series : net_.series) add_series(series, programs);
  for (const std::uint32_t index : net_.whens) {
    const Intervention& when = net_.interventions[index];
    const Slot previous = programs.array_of(when.previous);
    if (std::ranges::count(watches_, previous, &Assignment::target) == 0)
      watches_.push_back({previous, programs.array_for(when.condition, conditions_)});
  }
  for (const Total& total : net_.totals) {
    if (total.watched)
      programs.require(programs.add(Op::Equal, total.summand, total.summand), conditions_);
  }
  if (!columns.own.measures) return;
  const auto arrays = [&](const MeasuredSlots::Line& line) -> MeasuredSlots::Line {
    return {programs.array_for(line.value, series_), programs.array_for(line.slope, series_),
            programs.array_for(line.origin, series_)};
  };
  for (const auto& [underlying, effective] : net_.measured)
    measured_.push_back({arrays(underlying), arrays(effective)});
  zeros_ = programs.array_for(programs.zero, series_);
}

/// An own parameter follows the guide's Series until an intervention assigns it.
void OwnChanges::add_series(const SeriesSlots& series, ParticlePrograms& programs) {
  if (!columns_.own.slots[series.value]) return;
  if (!columns_.own.slots[series.overridden])
    return programs.assign(series.value, programs.add_guides(series.value), series_);
  const Slot follows = programs.add_afresh(Op::Equal, series.overridden, programs.zero);
  if (net_.continuous) programs.require(follows, series_);  // or else its knots would cut no step
  const auto followed = [&](Slot slot) {
    return programs.add_afresh(Op::Gate, follows, programs.add_guides(slot));
  };
  const Slot assigned = programs.add_afresh(Op::Gate, series.overridden, series.value);
  programs.assign(series.value, programs.add_afresh(Op::Add, assigned, followed(series.value)),
                  series_);
  for (const Slot slot : {series.slope, series.origin, series.began, series.before})
    programs.assign(slot, followed(slot), series_);
}

OwnChanges::Scalar& OwnChanges::scalar(const Chunk& chunk) {
  std::unique_ptr<Scalar>& own = members_[chunk.member].scalar;
  if (!own) own = std::make_unique<Scalar>(job_);
  return *own;
}

void OwnChanges::begin_row(const Chunk& chunk, double from, double until) {
  walks_.begin_row(chunk, from);
  if (!columns_.has_asides) return;
  Member& member = members_[chunk.member];
  member.row_end = just_after(until);
  member.ending.clear();
  chunk.kernels.list_below(member.row_end, chunk.column(columns_.until), chunk.cells,
                           member.ending);
  mark_ended(chunk, from);
}

/// Makes the cells unusual in which a measure has ended by a time, or does in its instant.
void OwnChanges::mark_ended(const Chunk& chunk, double time) const {
  for (const std::size_t cell : members_[chunk.member].ending) {
    if (chunk.column(columns_.until)[cell] < just_after(time)) chunk.usual[cell] = 0;
  }
}

/// The formulas of a measure are the same in every patch, so the first serves.
void OwnChanges::compose(const Chunk& chunk, std::size_t cell, const Aside& aside, double time) {
  Scalar& one = scalar(chunk);
  Measures& measures = one.schedule.measures();
  double* slots = one.state.patch(0);
  one.state.time = time;
  measures.clear();
  for (const auto& [index, end, held] : aside.measures)
    measures.restore(0, net_.interventions[index].number, end, held);
  for (std::size_t index = 0; index < measured_.size(); ++index) {
    const auto [value, slope, origin] = net_.measured[index].underlying;
    slots[slope] = slots[origin] = 0;
    slots[value] = chunk.array(measured_[index].underlying.value)[cell];
    // A measure may give a line a corner at any time.
    if (chunk.array(measured_[index].underlying.slope)[cell] != 0) chunk.usual[cell] = 0;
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

void OwnChanges::apply_measures(const Chunk& chunk, double time) {
  const auto differ = [&](Slot array, const double* other) {
    return chunk.kernels.any_differ(chunk.array(array), other, chunk.cells);
  };
  bool changed = false;
  for (std::size_t index = 0; index < measured_.size(); ++index) {
    const auto& [underlying, effective] = measured_[index];
    changed = changed || differ(underlying.value, chunk.column(columns_.composed + index)) ||
              differ(underlying.slope, chunk.array(zeros_)) ||
              differ(effective.slope, chunk.array(zeros_));
  }
  if (!changed) return;
  for (std::size_t index = 0; index < measured_.size(); ++index) {
    const auto& [underlying, effective] = measured_[index];
    std::copy_n(chunk.array(underlying.value), chunk.cells,
                chunk.column(columns_.composed + index));
    std::copy_n(chunk.array(underlying.value), chunk.cells, chunk.array(effective.value));
    std::copy_n(chunk.array(underlying.slope), chunk.cells, chunk.array(effective.slope));
    std::copy_n(chunk.array(underlying.origin), chunk.cells, chunk.array(effective.origin));
  }
  const double* asides = chunk.column(columns_.aside);
  for (std::size_t cell = 0; cell < chunk.cells; ++cell) {
    const Aside* aside = Aside::in(asides[cell]);
    if (aside != nullptr && chunk.usual[cell] != 0) compose(chunk, cell, *aside, time);
  }
}

void OwnChanges::set_parameters(const Chunk& chunk, double time) {
  walks_.step(chunk, time);
  chunk.run(series_);
  for (std::size_t index = 0; index < net_.walks.size(); ++index) {
    if (net_.walks[index].reads_measured) apply_measures(chunk, time);
    walks_.set_value(chunk, index);
  }
  apply_measures(chunk, time);
  chunk.run(programs_.own);
}

/// Lets scalar code work on the member's patches of one particle.
template <class Work>
void OwnChanges::act_alone(Chunk& chunk, std::size_t lane, double time, const double* common,
                           Work work) {
  Member& member = members_[chunk.member];
  const auto is_unusual = [&](std::size_t patch) {
    return chunk.usual[patch * chunk.lanes + lane] == 0;
  };
  if (std::ranges::any_of(member.patches, is_unusual)) return;
  Scalar& one = scalar(chunk);
  State& state = one.state;
  const std::vector<Slot>& kept = columns_.own.kept;
  state.time = time;
  one.interventions.begin_instant();
  for (const std::size_t patch : member.patches) {
    const std::size_t cell = patch * chunk.lanes + lane;
    double* slots = state.patch(patch);
    std::copy_n(common + patch * state.width, state.width, slots);
    for (std::size_t array = 0; array < kept.size(); ++array)
      slots[kept[array]] = chunk.array(array)[cell];
    state.add_up(patch);
    columns_.load_extras(chunk.columns + cell, patch, one.schedule.measures(),
                         one.schedule.walks());
  }
  for (std::size_t word = 0; word < 4; ++word)
    state.random.words[word] = chunk.random[word * chunk.lanes + lane];
  try {
    work(one);
  } catch (const SimulationError&) {
    chunk.usual[lane] = 0;
    return;
  }
  if (one.interventions.stopped()) chunk.usual[lane] = 0;
  for (const std::size_t patch : member.patches) {
    const std::size_t cell = patch * chunk.lanes + lane;
    const double* slots = state.patch(patch);
    for (std::size_t array = 0; array < kept.size(); ++array)
      chunk.array(array)[cell] = slots[kept[array]];
    columns_.store_extras(chunk.columns + cell, patch, slots, one.schedule, chunk.member);
    if (columns_.has_asides && chunk.column(columns_.until)[cell] < member.row_end &&
        std::ranges::count(member.ending, cell) == 0)
      member.ending.push_back(cell);
  }
  for (std::size_t word = 0; word < 4; ++word)
    chunk.random[word * chunk.lanes + lane] = state.random.words[word];
}

void OwnChanges::take_turn(Chunk& chunk, const Cue& cue, const double* common) {
  Member& member = members_[chunk.member];
  mark_ended(chunk, cue.time);
  const Intervention& intervention = net_.interventions[cue.turn.index];
  const Movements& table = intervention.movements;
  member.patches = intervention.action.reads_totals ? all_patches_ : intervention.patches;
  if (!table.time.empty())
    member.patches = {table.origin[cue.turn.count], table.destination[cue.turn.count]};
  if (member.patches.size() == 2 && member.patches[0] == member.patches[1])
    member.patches.pop_back();
  for (std::size_t lane = 0; lane < chunk.count; ++lane)
    act_alone(chunk, lane, cue.time, common,
              [&](Scalar& one) { one.interventions.take(cue.turn); });
}

void OwnChanges::find_events(const Chunk& chunk, const Cue& cue) {
  Member& member = members_[chunk.member];
  member.found.clear();
  const auto note = [&](std::size_t cell, bool answerable) {
    const std::size_t lane = cell % chunk.lanes;
    if (!answerable || cue.kind != Cue::Kind::Answer) {
      chunk.usual[cell] = 0;
    } else if (lane < chunk.count) {
      member.found.push_back(lane * net_.patches + cell / chunk.lanes);
    }
  };
  for (const std::size_t cell : member.ending) {
    const double end = chunk.column(columns_.until)[cell];
    if (end < just_after(cue.time)) note(cell, end == cue.time);
  }
  for (const auto [previous, condition] : watches_) {
    const double* before = chunk.array(previous);
    const double* now = chunk.array(condition);
    if (!chunk.kernels.any_differ(before, now, chunk.cells)) continue;
    for (std::size_t cell = 0; cell < chunk.cells; ++cell) {
      if (now[cell] > before[cell]) note(cell, true);
    }
  }
  std::ranges::sort(member.found);
  member.found.erase(std::ranges::unique(member.found).begin(), member.found.end());
}

/// As Replicate does, from the schedule's changes at an instant until no When is left to fire.
void OwnChanges::answer(Scalar& one, std::span<const std::uint32_t> patches) const {
  State& state = one.state;
  std::vector<std::uint32_t>& changed = one.interventions.changed();
  state.alarms.clear();
  if (net_.watches_totals) {
    one.schedule.apply();
  } else {
    changed.assign(patches.begin(), patches.end());
  }
  for (bool acted = true; acted; acted = one.interventions.answer_alarms()) {
    for (const std::uint32_t patch : changed) one.schedule.apply(patch);
    if (state.totals_moved) state.recompute();
    std::ranges::sort(state.alarms);
    changed.clear();
  }
}

void OwnChanges::check(Chunk& chunk, const Cue& cue, const double* common,
                       std::span<std::vector<Trigger>> triggers) {
  Member& member = members_[chunk.member];
  chunk.run(conditions_);
  find_events(chunk, cue);
  for (auto next = member.found.begin(); next != member.found.end();) {
    const std::size_t lane = *next / net_.patches;
    member.patches.clear();
    for (; next != member.found.end() && *next < (lane + 1) * net_.patches; ++next)
      member.patches.push_back(static_cast<std::uint32_t>(*next - lane * net_.patches));
    if (!net_.totals.empty()) member.patches = all_patches_;
    act_alone(chunk, lane, cue.time, common, [&](Scalar& one) {
      one.interventions.expect_row(cue.next_row);
      answer(one, member.patches);
      if (!triggers.empty())
        std::ranges::copy(one.interventions.triggers(),
                          std::back_inserter(triggers[chunk.first + lane]));
    });
  }
  if (!member.found.empty()) {
    mark_ended(chunk, cue.time);
    set_parameters(chunk, cue.time);
    chunk.run(conditions_);
  }
  for (const auto [previous, condition] : watches_)
    std::copy_n(chunk.array(condition), chunk.cells, chunk.array(previous));
}

}  // namespace epijump
