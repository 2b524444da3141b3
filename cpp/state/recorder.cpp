#include "state/recorder.hpp"

#include <utility>

namespace epijump {

namespace {

/// Gives each transition the firings of its copies, and drops those that are not reported.
void fold_firings(State& state) {
  const std::vector<Transition>& transitions = state.net.transitions;
  for (std::size_t first = 0; first < state.firings.size(); first += transitions.size()) {
    double* firings = &state.firings[first];
    for (std::size_t index = 0; index < transitions.size(); ++index) {
      const double own = std::exchange(firings[index], 0);
      if (transitions[index].reported >= 0) firings[transitions[index].reported] += own;
      for (const std::uint32_t other : transitions[index].also_reported) firings[other] += own;
    }
  }
}

}  // namespace

void Recorder::show_firings(State& state) const {
  const Net& net = state.net;
  const std::size_t count = net.observed_firings.size();
  for (std::size_t patch = 0; patch < net.patches && count > 0; ++patch) {
    for (std::size_t index = 0; index < count; ++index) {
      const auto [slot, transition] = net.observed_firings[index];
      double& shown = state.patch(patch)[slot];
      if (rows_.carried == nullptr || row_ > 1) {
        shown = 0;
      } else if (row_ == 0) {
        shown = rows_.carried[(replicate_ * net.patches + patch) * count + index];
      }
      // The firings of a continuous method can be a little below 0.
      shown = std::max(shown + state.firings[patch * net.transitions.size() + transition], 0.0);
    }
  }
}

void Recorder::show_windows(State& state) const {
  const Net& net = state.net;
  const Windows& windows = *rows_.windows;
  const std::size_t count = net.observed_firings.size();
  const std::size_t row = windows.row_at(next_time());
  for (std::size_t patch = 0; patch < net.patches; ++patch) {
    for (std::size_t index = 0; index < count; ++index) {
      const double begin = windows.begin(net, row, index, patch);
      if (std::isnan(begin)) continue;
      state.patch(patch)[net.observed_firings[index].target] =
          std::max(recent_.after(begin, patch, index), 0.0);
    }
  }
}

void Recorder::find_mark_after(double time) {
  const std::vector<double>& marks = rows_.windows->marks;
  const auto mark = std::ranges::upper_bound(marks, time);
  next_mark_ = mark == marks.end() ? math::infinity : *mark;
}

double Recorder::report(const State& state, std::uint32_t index, std::size_t patch) const {
  const Observation& observation = state.net.observations[index];
  const ReportLaw law = observation.law();
  const double first = state.patch(patch)[observation.first];
  const double second = state.patch(patch)[observation.second];
  if (const char* needed = law.unmet_requirement(first, second)) {
    state.fail(described(observation, first, second), patch,
               std::string("It needs ") + needed + ".");
  }
  Generator random =
      report_stream(rows_.seed, state.replicate, next_time(), index, observation.group_of[patch]);
  return law.draw(random, first, second);
}

/// The report program must have run in each patch.
void Recorder::write_sums(const State& state) const {
  using enum Summed::Kind;
  const Net& net = state.net;
  const std::size_t width = rows_.selection.summed_columns;
  std::uint64_t* sums = rows_.sums + (replicate_ * rows_.times.size() + row_) * width;
  std::fill_n(sums, width, 0);
  for (const auto& [kind, index, patches, columns] : rows_.selection.summed) {
    const bool real = rows_.continuous || kind >= Definition;
    for (std::size_t term = 0; term < patches.size(); ++term) {
      const std::size_t patch = patches[term];
      double value = 0;
      switch (kind) {
        case Compartment: value = state.patch(patch)[index]; break;
        case Transition: value = state.firings[patch * net.transitions.size() + index]; break;
        case Definition: value = state.patch(patch)[net.definitions[index]]; break;
        case Observation: value = report(state, index, patch); break;
      }
      std::uint64_t& sum = sums[columns[term]];
      sum = real ? std::bit_cast<std::uint64_t>(std::bit_cast<double>(sum) + value)
                 : sum + whole(value);
    }
  }
}

void Recorder::record(State& state) {
  const Net& net = state.net;
  const Selection& selection = rows_.selection;
  if (folded_) fold_firings(state);
  if (has_windows()) {
    const double time = next_time();
    recent_.note(state, time, time - rows_.windows->longest);
    pipeline_.note(recent_, time);
    find_mark_after(time);
    if (time < rows_.times[row_]) return;
    recent_.end_row();
  }
  if (selection.has_formulas()) show_firings(state);
  if (selection.has_formulas() && has_windows()) show_windows(state);
  if (has_windows()) pipeline_.show(state, next_time());
  if (!net.totals.empty() && selection.has_formulas()) state.share_all_totals();
  const auto word = [&](double value) {
    return rows_.continuous ? std::bit_cast<std::uint64_t>(value) : whole(value);
  };
  for (std::size_t column = 0; column < selection.patches.size(); ++column) {
    double* slots = state.patch(selection.patches[column]);
    const double* firings =
        state.firings.data() + selection.patches[column] * net.transitions.size();
    std::uint64_t* place = write(
        column, 1, [&](Slot count) { return word(slots[count]); },
        [&](std::uint32_t index) { return word(firings[index]); });
    if (!selection.has_formulas()) continue;
    slots[net.time()] = state.time;
    execute(net.report_program, slots);
    for (const std::uint32_t definition : selection.definitions) {
      *place = std::bit_cast<std::uint64_t>(slots[net.definitions[definition]]);
      place += variable_size_;
    }
    for (const std::uint32_t observation : selection.observations) {
      *place = std::bit_cast<std::uint64_t>(report(state, observation, selection.patches[column]));
      place += variable_size_;
    }
  }
  if (!selection.summed.empty()) write_sums(state);
  for (double& firings : state.firings) {
    firings_ += firings;
    firings = 0;
  }
  ++row_;
}

}  // namespace epijump
