#include "fit/guide.hpp"

#include "fit/population.hpp"

namespace epijump {
namespace {

constexpr std::size_t most_bytes = std::size_t{1} << 26U;  // for the cues of one row
constexpr std::size_t turns_between_check_ins = 256;

}  // namespace

Guide::Guide(const Job& job, const OwnState& own, const ParticlePrograms& programs,
             MakePacer make_pacer)
    : earlier(*job.net),
      whole_(job),
      own_(own),
      programs_(programs),
      make_pacer_(std::move(make_pacer)),
      net_(own.common_part(*job.net)),
      job_(job),
      ancestors_(job.descent.blocks),
      checks_(job.net->watched || job.net->watches_totals || own.measures),
      // An ODE cuts its step back to where a When fires.
      answerable_(!job.net->integrated && job.net->switches.empty() &&
                  (own.measures || job.net->measured.empty())),
      frame_(programs.frame) {
  job_.net = &net_;
  job_.rows.replicates = 1;
  job_.rows.selection = {};
  job_.rows.firings = job_.stop_times = &unused_;
  job_.failures = &failures_;
}

void Guide::note(Cue cue, double probe_start, double probe_end) {
  leads = leads && values.size() * sizeof(double) + cues.size() * sizeof(Cue) < most_bytes;
  if (!leads) return;
  const std::vector<Assignment>& spread = programs_.spread;
  cue.slots = slots_;
  cue.next_row = next_row_;
  cue.values = values.size();
  values.resize(cue.values + spread.size() * net_.patches);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    std::copy_n(state_->patch(patch), whole_.net->width(), frame_.begin());
    frame_[net_.time()] = cue.time;
    frame_[net_.probe_start()] = probe_start;
    frame_[net_.probe_end()] = probe_end;
    execute(programs_.common, frame_.data());
    for (std::size_t index = 0; index < spread.size(); ++index)
      values[cue.values + index * net_.patches + patch] = frame_[spread[index].value];
  }
  const std::span<const double> latest = std::span(values).subspan(cue.values);
  if (!cues.empty() &&
      std::ranges::equal(latest, std::span(values).subspan(cues.back().values, latest.size()))) {
    values.resize(cue.values);
    cue.values = cues.back().values;
  }
  cues.push_back(cue);
}

void Guide::cue(Cue::Kind kind, double time, double length) {
  if (!std::exchange(in_step_, kind == Cue::Kind::Step))
    end_instant(kind == Cue::Kind::Step ? time : state_->time);
  note({kind, time, length}, time, time);
}

/// Only now is it known whether the instant's checks can be put off until its end, and answered. If
/// its time has moved by rounding, or a switch may wait, that is for a whole Replicate to work out.
void Guide::end_instant(double time) {
  const auto first = cues.begin() + static_cast<std::ptrdiff_t>(instant_);
  const auto is_check = [](const Cue& cue) { return cue.kind == Cue::Kind::Check; };
  const auto is_now = [&](const Cue& cue) { return cue.time == time; };
  if (answerable_ && job_.resumed() && std::any_of(first, cues.end(), is_check) &&
      std::all_of(first, cues.end(), is_now)) {
    cues.erase(std::remove_if(first, cues.end(), is_check), cues.end());
    note({Cue::Kind::Answer, time}, time, time);
  }
  instant_ = cues.size();
}

void Guide::note_slots() {
  slots_ = values.size();
  for (std::size_t patch = 0; leads && patch < net_.patches; ++patch)
    values.insert(values.end(), state_->patch(patch), state_->patch(patch) + whole_.net->width());
}

void Guide::note_change() {
  const double time = state_->time;
  if (checks_) note_slots();
  note({Cue::Kind::Change, time}, time, time);
  if (checks_) note({Cue::Kind::Check, time}, time, time);
}

void Guide::finish_step(double begin, double end, double length) {
  const Net& net = *whole_.net;
  // Such a flip may fire a When, or cut the step of an ODE, in only some particles.
  if (own_.switches && (net.watched || net.continuous))
    note({Cue::Kind::Probe, begin}, begin - 2 * slack_of(begin, 1), end + 2 * slack_of(end, 1));
  in_step_ = false;
  instant_ = cues.size();
  if (leads) cues.push_back({Cue::Kind::Finish, end, length, cues.back().values});
  if (checks_) note({Cue::Kind::Check, end}, end, end);
}

void Guide::note_turn(const Timetable::Turn& turn) {
  if (!own_.actions[turn.index] && !(own_.measures && net_.interventions[turn.index].lasts()))
    return;
  if (leads && !cues.empty() && !net_.interventions[turn.index].movements.time.empty()) {
    Cue next = cues.back();
    if ((next.kind == Cue::Kind::Turn || next.kind == Cue::Kind::Movement) &&
        next.turn.index == turn.index) {
      next.kind = Cue::Kind::Movement;
      next.turn = turn;
      return cues.push_back(next);
    }
  }
  note_slots();
  note({.kind = Cue::Kind::Turn, .time = state_->time, .turn = turn}, state_->time, state_->time);
}

void Guide::settle() {
  if (ended_) return;
  const State& state = *state_;
  earlier.state.time = state.time;
  for (std::size_t patch = 0; patch < net_.patches; ++patch)
    std::copy_n(state.patch(patch), earlier.state.width, earlier.state.patch(patch));
  earlier.measures.copy_from(replicate_->schedule().measures());
  earlier.flip_waits = !replicate_->schedule().waiting_flip().empty();
}

void Guide::go_to(std::size_t row, const std::function<void()>& check_in) {
  cues.clear();
  values.clear();
  instant_ = 0;
  leads = !ended_;
  if (ended_) return;
  aim_at_row(job_, whole_, row);
  if (row > 0) {
    settle();
    offsets_[1] = checkpoint_.size();
    job_.from.words = checkpoint_;
    job_.from.offsets = offsets_;
    job_.descent.ancestors = ancestors_;
  }
  if (row <= 1) {
    replicate_ =
        std::make_unique<Replicate>(job_, [&](State& state) { return make_pacer_(state, *this); });
    replicate_->interventions().before_turn = [&](const auto& turn) { note_turn(turn); };
  }
  Replicate& replicate = *replicate_;
  state_ = &replicate.state();
  replicate.begin(0);
  note_change();
  bool done = false;
  for (std::size_t turns = 1; !done; ++turns) {
    next_row_ = replicate.recorder().next_time();
    Budget one_thing = 1;
    done = replicate.run(one_thing);
    if (replicate.recorder().has_windows() &&
        (done || replicate.recorder().next_time() > next_row_))
      cue(Cue::Kind::Mark, next_row_);
    if (turns % turns_between_check_ins == 0) check_in();
  }
  cue(Cue::Kind::Row, state_->time);
  ended_ = failures_.any() || replicate.stopped();
  leads = leads && !ended_;
  triggers = replicate.interventions().triggers();
  logs_.clear();
  replicate.finish(logs_);
  checkpoint_ = logs_.checkpoints.items();
}

bool Guide::is_abreast(Replicate& particle) {
  return !ended_ && !particle.stopped() && particle.state().time == state_->time &&
         particle.schedule().waiting_flip().empty() ==
             replicate_->schedule().waiting_flip().empty();
}

}  // namespace epijump
