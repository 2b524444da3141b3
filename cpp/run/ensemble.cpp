#include "run/ensemble.hpp"

#include <condition_variable>
#include <deque>
#include <exception>
#include <mutex>

#include "math/quiet_gsl.hpp"
#include "run/lane_runner.hpp"
#include "run/poll_timer.hpp"
#include "run/thread_pool.hpp"
#include "run/worker.hpp"

namespace epijump {
namespace {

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
