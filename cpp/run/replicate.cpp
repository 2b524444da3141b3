#include "run/replicate.hpp"

namespace epijump {

Replicate::Replicate(const Job& job)
    : job_(job),
      net_(*job.net),
      state_(net_),
      engine_(make_engine(state_, job.settings)),
      schedule_(job, state_),
      interventions_(job, state_),
      recorder_(job) {}

void Replicate::begin(std::size_t index) {
  index_ = index;
  state_.replicate = job_.first_replicate + index;
  state_.time = job_.times.front();
  recorder_.begin(index);
  interventions_.begin();
  if (job_.resumed()) {
    load();
  } else {
    start();
  }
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

void Replicate::disturb() {
  schedule_.apply();
  if (!stopped()) engine_->restart();
}

Outcome Replicate::advance(double& until, Budget& budget) {
  if (!net_.switches_read_counts) return engine_->advance(until, budget);
  // Every event moves the time at which such a switch flips.
  while (budget > 0) {
    budget -= 8 * static_cast<Budget>(net_.patches);
    until = std::min(recorder_.next_time(), interventions_.next_time());
    schedule_.look_ahead(until);
    if (schedule_.flipped()) {
      disturb();
      continue;
    }
    until = std::min(until, schedule_.next());
    Budget one_step = 1;
    const Outcome outcome = engine_->advance(until, one_step);
    if (one_step == 1) return outcome;  // after a step, the switches come before all else
    budget -= 1 - one_step;
  }
  return Outcome::Busy;
}

bool Replicate::run(Budget& budget) {
  const auto row_cost = static_cast<Budget>(net_.patches);
  while (!recorder_.full()) {
    if (budget <= 0) return false;
    if (stopped()) {
      state_.time = recorder_.next_time();
      recorder_.record(state_);
      budget -= row_cost;
      continue;
    }
    double until = std::min(recorder_.next_time(), next_change());
    const Outcome outcome = advance(until, budget);
    if (outcome == Outcome::Busy) return false;
    if (outcome == Outcome::Alarm) {
      if (!interventions_.answer_alarms()) continue;
      disturb();
    } else if (next_change() <= until) {
      if (schedule_.next() <= until && interventions_.next_time() <= until) schedule_.apply();
      interventions_.fire_timed();
      disturb();
    } else {
      recorder_.record(state_);
    }
    budget -= row_cost;
  }
  return true;
}

void Replicate::finish(Harvest& harvest) {
  recorder_.finish();
  job_.stop_times[index_] = interventions_.stop_time();
  Writer writer(harvest.checkpoints.items());
  save(writer);
  harvest.checkpoints.close(index_);
  harvest.events.add(index_, state_.events);
  harvest.marks.add(index_, interventions_.marks());
}

double Replicate::progress() const {
  const double span = job_.times.back() - job_.times.front();
  return span > 0 ? (state_.time - job_.times.front()) / span : 0;
}

}  // namespace epijump
