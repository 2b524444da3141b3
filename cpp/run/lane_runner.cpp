#include "run/lane_runner.hpp"

#include <bit>

namespace epijump {

/// Lays out as few lanes as will hold the occupants.
void LaneRunner::arrange() {
  width_ = (occupants_.size() + shape_.vector - 1) / shape_.vector * shape_.vector;
  kernel_.arrange(width_);
}

bool LaneRunner::claim(Replicate& replicate) {
  if (share_ == 0 || cancelled_) return false;
  --share_;
  return worker_.claim(replicate);
}

bool LaneRunner::seat(std::size_t lane) {
  Replicate& replicate = *occupants_[lane].replicate;
  // A row at the time of a change comes after the change, and the last row ends the replicate.
  const double pause = std::min(replicate.lane_pause(), job_.course.end);
  return !replicate.stopped() && kernel_.take_up(lane, {occupants_[lane].engine, &replicate.state(),
                                                        &replicate.recorder(), pause});
}

/// Lets a lane's Replicate take a step, and go on while it is faster alone. True if it has ended.
bool LaneRunner::move_on(std::size_t lane) {
  constexpr Budget turn = 256;  // short, so that it is soon back in its lane
  const auto& [replicate, engine] = occupants_[lane];
  for (Budget budget = 1; !replicate->run(budget); budget = turn) {
    if (cancelled_ || !(kernel_.runs_alone(engine) || replicate->row_is_overdue())) return false;
    if (++turns_alone_ % (budget_between_check_ins / turn) == 0)
      cancelled_ = !worker_.check_in(under_way() + replicate->progress());
  }
  return true;
}

/// Moves a lane's Replicate on, replaces it if it has ended, and seats it again.
void LaneRunner::serve(std::size_t lane) {
  Replicate& replicate = *occupants_[lane].replicate;
  do {
    if (move_on(lane)) {
      worker_.finish(replicate);
    } else if (seat(lane)) {
      return;
    } else if (!worker_.complete(replicate)) {
      cancelled_ = true;
    }
  } while (claim(replicate));
}

/// Moves the remaining replicates into fewer vectors, or finishes the last few one by one.
void LaneRunner::narrow() {
  std::vector<Occupant> remaining;
  for (std::size_t lane = 0; lane < occupants_.size(); ++lane) {
    if ((kernel_.active() >> lane & 1U) == 0) continue;
    kernel_.hand_back(lane);
    remaining.push_back(std::move(occupants_[lane]));
  }
  occupants_ = std::move(remaining);
  const bool worthwhile = occupants_.size() >= shape_.fewest;
  if (worthwhile) arrange();
  for (std::size_t lane = 0; lane < occupants_.size(); ++lane) {
    if (!(worthwhile && seat(lane)))
      cancelled_ = cancelled_ || !worker_.complete(*occupants_[lane].replicate);
  }
}

double LaneRunner::under_way() const {
  double sum = 0;
  for (std::size_t lane = 0; lane < occupants_.size(); ++lane) {
    if ((kernel_.active() >> lane & 1U) != 0) sum += job_.course.progress(kernel_.time(lane));
  }
  return sum;
}

bool LaneRunner::run() {
  occupants_.resize(std::min(share_, shape_.most));
  arrange();
  for (std::size_t lane = 0; lane < occupants_.size() && std::min(share_, worker_.unclaimed()) > 0;
       ++lane) {
    occupants_[lane] = {std::make_unique<Replicate>(job_, &kernel_), lane};
    if (claim(*occupants_[lane].replicate)) serve(lane);
  }
  while (kernel_.active() != 0 && !cancelled_) {
    const auto active = static_cast<std::size_t>(std::popcount(kernel_.active()));
    if (active < shape_.fewest || active + shape_.vector <= width_) {
      narrow();
      continue;
    }
    kernel_.run_round(*this);
    shape_ = kernel_.shape();
    cancelled_ = cancelled_ || !worker_.check_in(under_way());
  }
  return !cancelled_;
}

}  // namespace epijump
