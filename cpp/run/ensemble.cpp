#include "run/ensemble.hpp"

#include <bit>
#include <condition_variable>
#include <deque>
#include <exception>
#include <mutex>

#include "math/quiet_gsl.hpp"
#include "run/poll_timer.hpp"
#include "run/thread_pool.hpp"
#include "run/worker.hpp"
#include "state/lane_kernel.hpp"

namespace epijump {
namespace {

/// Seats a worker's replicates in a kernel's lanes, refilling each lane as its replicate ends.
///
/// Behind every lane stands an ordinary Replicate, which takes one step whenever the kernel hands
/// the lane back. So both ways of running give the same bits.
class LaneRunner final : private LaneKernel::Host {
 public:
  /// It claims at most `share` replicates.
  LaneRunner(Worker& worker, LaneKernel& kernel, std::size_t share)
      : worker_(worker),
        job_(worker.job()),
        kernel_(kernel),
        shape_(kernel.shape()),
        share_(share) {}

  /// False if the job is cancelled.
  bool run();

 private:
  struct Occupant {
    std::unique_ptr<Replicate> replicate;
    std::size_t engine = 0;
  };

  void serve(std::size_t lane) override;
  bool move_on(std::size_t lane);
  bool claim(Replicate& replicate);
  bool seat(std::size_t lane);
  void arrange();
  void narrow();
  [[nodiscard]] double under_way() const;

  Worker& worker_;
  const Job& job_;
  LaneKernel& kernel_;
  LaneKernel::Shape shape_;
  std::size_t share_;                // what is left of it
  std::vector<Occupant> occupants_;  // by lane
  std::size_t width_ = 0;
  Budget turns_alone_ = 0;
  bool cancelled_ = false;
};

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

/// Runs the thread's share, and then a share of what slower threads have left.
void work_in_lanes(Worker& worker, std::size_t thread) {
  const Job& job = worker.job();
  if (job.method->make_lanes == nullptr || job.event_limit != 0) return;
  // A lone replicate need not pay for laying out a kernel to find that it is too few.
  for (std::size_t left = job.rows.replicates; left > job.threads; left = worker.unclaimed()) {
    const std::unique_ptr<LaneKernel> kernel = job.method->make_lanes(*job.net, job.settings);
    const std::size_t share =
        kernel ? lane_share(left, job.threads, thread, kernel->shape().fewest) : 0;
    if (share == 0 || !LaneRunner(worker, *kernel, share).run()) return;
  }
}

void work(Worker& worker, std::size_t thread) {
  const QuietGsl quiet;
  work_in_lanes(worker, thread);
  if (worker.unclaimed() == 0 || !worker.check_in(0)) return;
  Replicate replicate(worker.job());
  replicate.state().check_in = [&] {
    if (!worker.check_in(replicate.progress())) throw std::runtime_error("cancelled");
  };
  replicate.state().event_limit = worker.job().event_limit / worker.job().threads;
  while (worker.claim(replicate) && worker.complete(replicate)) {
    if (worker.job().event_limit == 0) continue;
    const std::size_t logged = worker.logs.events.items().size();
    replicate.state().event_limit =
        std::max(worker.job().event_limit / worker.job().threads, logged + 1) - logged;
  }
}

class Ensemble {
 public:
  Ensemble(const Job& job, const std::function<void(double)>& poll) : shared_{job}, poll_(poll) {
    for (std::size_t count = 0; count < job.threads; ++count) workers_.emplace_back(shared_);
    workers_[0].on_check_in = [this] { poll_if_due(); };
  }

  Logs run() {
    std::size_t helpers = 0;
    // If the system has no more threads, those that did start share the work.
    while (helpers + 1 < workers_.size() &&
           start_on_spare_thread([this, index = helpers + 1] { help(index); }))
      ++helpers;
    guarded([&] { work(workers_[0], 0); });
    await(helpers);
    if (error_) std::rethrow_exception(error_);
    return {merge(&ThreadLogs::checkpoints), merge(&ThreadLogs::events),
            merge(&ThreadLogs::triggers)};
  }

 private:
  template <class Task>
  void guarded(Task task) {
    try {
      task();
    } catch (...) {
      const std::scoped_lock lock(mutex_);
      if (!error_) error_ = std::current_exception();
      shared_.cancelled = true;
    }
  }

  void help(std::size_t thread) {
    guarded([&] { work(workers_[thread], thread); });
    const std::scoped_lock lock(mutex_);
    ++helpers_done_;
    helper_done_.notify_one();
  }

  void await(std::size_t helpers) {
    while (true) {
      {
        std::unique_lock lock(mutex_);
        if (helper_done_.wait_for(lock, PollTimer::interval,
                                  [&] { return helpers_done_ == helpers; }))
          return;
      }
      if (!shared_.cancelled) guarded([&] { poll_if_due(); });
    }
  }

  void poll_if_due() {
    poll_timer_.call_if_due([&] {
      double done = 0;
      for (const Worker& worker : workers_) done += worker.progress();
      poll_(done);
    });
  }

  template <class Item>
  Ragged<Item> merge(Pile<Item> ThreadLogs::* member) {
    std::vector<Pile<Item>*> piles;
    piles.reserve(workers_.size());
    for (Worker& worker : workers_) piles.push_back(&(worker.logs.*member));
    return Pile<Item>::merge(piles, shared_.job.rows.replicates);
  }

  SharedWork shared_;
  const std::function<void(double)>& poll_;
  std::deque<Worker> workers_;
  PollTimer poll_timer_;
  std::mutex mutex_;
  std::condition_variable helper_done_;
  std::size_t helpers_done_ = 0;
  std::exception_ptr error_;
};

}  // namespace

Logs run_ensemble(const Job& job, const std::function<void(double)>& poll) {
  return Ensemble(job, poll).run();
}

}  // namespace epijump
