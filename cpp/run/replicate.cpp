#include "run/replicate.hpp"

#include <numeric>
#include <utility>

#include "state/too_large.hpp"

namespace epijump {

Replicate::Replicate(const Job& job, LaneKernel* kernel)
    : job_(job),
      net_(*job.net),
      state_(net_),
      engine_(kernel != nullptr ? kernel->make_engine(state_)
                                : job.method->make_engine(state_, job.settings)),
      schedule_(job.course, state_),
      interventions_(job.course, state_, schedule_, engine_.get()),
      recorder_(job.rows, net_) {}

template <class Work>
void Replicate::forgiving(Work work) {
  try {
    work();
  } catch (const TooLargeError&) {
    throw;
  } catch (const SimulationError& error) {
    if (job_.failures == nullptr) throw;
    job_.failures->note(index_, error.what(), error.patch);
    failed_ = true;
    std::ranges::fill(state_.firings, 0);
  }
}

void Replicate::begin(std::size_t index) {
  const Descent& descent = job_.descent;
  index_ = index;
  state_.replicate =
      descent.founders.empty() ? job_.first_replicate + index : descent.founders[index];
  state_.time = job_.resumed() ? saved_time() : job_.course.start;
  recorder_.begin(index, job_.course.start);
  interventions_.begin();
  interventions_.expect_row(recorder_.next_time());
  ended_ = failed_ = false;
  forgiving([&] {
    if (!job_.resumed()) return start();
    descent.blocks > 1 ? load_spliced() : load();
    if (!descent.ancestors.empty()) renew_streams(Generator::seeded(job_.seed, index));
  });
}

void Replicate::skip_to(double time, const Generator& random) {
  if (failed_) return;
  std::vector<std::uint64_t> words;
  Writer writer(words);
  engine_->save(writer);
  state_.time = time;
  forgiving([&] {
    schedule_.apply();
    Reader reader(words);
    engine_->load(reader);
    renew_streams(random);
  });
}

void Replicate::renew_streams(const Generator& random) {
  state_.random = random;
  if (!ended_) engine_->renew_streams();
}

void Replicate::start() {
  state_.random = Generator::seeded(job_.seed, state_.replicate);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    double* row = state_.patch(patch);
    std::copy_n(job_.initial.row(index_, patch), net_.counts(), row);
    std::copy_n(job_.parameters.row(index_, patch), net_.parameters, row + net_.first_parameter());
    for (const SeriesSlots& series : net_.series) row[series.overridden] = 0;
  }
  schedule_.apply();
  interventions_.arm();
  engine_->start();
}

void Replicate::restart_engine(bool clocks_first) {
  std::vector<std::uint32_t>& changed = interventions_.changed();
  if (state_.totals_moved) {
    state_.recompute();
    changed.resize(net_.patches);
    std::iota(changed.begin(), changed.end(), 0);
  }
  std::ranges::sort(changed);
  changed.erase(std::ranges::unique(changed).begin(), changed.end());
  std::ranges::sort(state_.alarms);
  state_.agenda.clocks_first = clocks_first;
  // After a stop the rates need not be valid: the stop may be there to prevent just that.
  if (!stopped() || (engine_->has_instants() && !changed.empty()))
    engine_->restart_patches(changed);
  changed.clear();
}

/// Follows up the interventions that have just acted. The first changed patches are up to date.
void Replicate::disturb(std::size_t up_to_date) {
  for (const std::uint32_t patch : std::span(interventions_.changed()).subspan(up_to_date))
    schedule_.apply(patch);
  restart_engine(false);
}

void Replicate::make_timed_changes() {
  interventions_.gather_instant();
  const std::size_t applied = interventions_.changed().size();
  interventions_.fire_timed();
  disturb(applied);
}

double Replicate::row_time() const {
  const double row = recorder_.next_time();
  if (state_.time < row) return row;
  const double change = interventions_.awaited(row);
  const double clock = engine_->next_instant();
  const bool clock_ends = Due{clock, slack_of(clock, 1)}.stands_for(row);
  return change > state_.time || !clock_ends ? change : std::max(clock, state_.time);
}

double Replicate::next_pause() const {
  if (stopped()) return state_.time;
  return std::max(state_.time, std::min(row_time(), interventions_.next_time()));
}

double Replicate::lane_pause() const {
  const Due turn = interventions_.next_turn();
  const Due change = schedule_.upcoming();
  if (turn.slack == 0 && change.slack == 0) return next_change();
  const std::span<const double> rows = job_.rows.times;
  const double earliest = next_change() - std::max(turn.slack, change.slack);
  const auto row = std::ranges::lower_bound(rows, std::max(earliest, recorder_.next_time()));
  return row == rows.end() ? next_change() : std::min(next_change(), *row);
}

Outcome Replicate::advance_engine(double until, Budget& budget) {
  if (stopped() && !engine_->has_instants())
    return state_.alarms.empty() ? Outcome::Reached : Outcome::Alarm;
  state_.agenda.next_change = next_change();
  // An At that will join the schedule's change must find a step as it would at its own time.
  const Due change = schedule_.upcoming();
  const double slack = change.stands_for(schedule_.next()) ? change.slack : 0;
  const bool joins = interventions_.next_turn().stands_for(schedule_.next(), slack);
  state_.agenda.next_pause = joins ? std::min(until, schedule_.next()) : until;
  const Outcome outcome = engine_->advance(std::min(until, schedule_.next()), budget);
  if (!state_.totals_moved) return outcome;
  restart_engine(true);
  budget -= static_cast<Budget>(net_.patches);
  return Outcome::Busy;
}

Outcome Replicate::advance(Budget& budget) {
  if (!net_.switches_read_counts) return advance_engine(next_pause(), budget);
  // Every event moves the time at which such a switch flips.
  while (budget > 0) {
    budget -= 8 * static_cast<Budget>(net_.patches);
    schedule_.look_ahead(next_pause());
    if (schedule_.flipped()) {
      schedule_.apply_due(interventions_.changed());
      restart_engine(true);
      continue;
    }
    Budget one_step = 1;
    const Outcome outcome = advance_engine(next_pause(), one_step);
    if (one_step == 1) return outcome;  // after a step, the switches come before all else
    budget -= 1 - one_step;
  }
  return Outcome::Busy;
}

void Replicate::end() {
  ended_ = true;
  schedule_.freeze();
  state_.alarms.clear();
}

bool Replicate::run(Budget& budget) {
  bool done = true;
  if (!failed_) forgiving([&] { done = record_rows(budget); });
  return done;
}

bool Replicate::record_rows(Budget& budget) {
  if (state_.pending_error) std::rethrow_exception(std::exchange(state_.pending_error, nullptr));
  const auto row_cost = static_cast<Budget>(net_.patches);
  while (!recorder_.full()) {
    if (budget <= 0) return false;
    interventions_.expect_row(recorder_.next_time());
    if (ended_) {
      state_.time = std::max(state_.time, recorder_.next_time());
      recorder_.record(state_);
      budget -= row_cost;
      continue;
    }
    const Outcome outcome = advance(budget);
    if (outcome == Outcome::Busy) continue;
    const bool alarm = outcome == Outcome::Alarm;
    if (next_change() <= state_.time ||
        (alarm && !stopped() && interventions_.can_join(state_.time))) {
      make_timed_changes();
    } else if (alarm) {
      if (!interventions_.answer_alarms()) continue;
      disturb(0);
    } else if (stopped()) {
      end();
    } else if (row_time() > state_.time) {
      continue;
    } else {
      recorder_.record(state_);
    }
    budget -= row_cost;
  }
  return true;
}

void Replicate::finish(ThreadLogs& logs) {
  recorder_.finish();
  job_.stop_times[index_] = interventions_.stop_time();
  Writer writer(logs.checkpoints.items());
  if (!failed_) save(writer);
  logs.checkpoints.close(index_);
  logs.events.add(index_, state_.events);
  logs.triggers.add(index_, interventions_.triggers());
}

}  // namespace epijump
