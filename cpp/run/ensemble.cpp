#include "run/ensemble.hpp"

#include <chrono>
#include <condition_variable>
#include <deque>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>

#include "math/quiet_gsl.hpp"
#include "run/crew.hpp"
#include "run/lane_runner.hpp"

namespace epijump {
namespace {

using Clock = std::chrono::steady_clock;
constexpr std::chrono::milliseconds poll_interval{50};

void work(Worker& worker) {
  const QuietGsl quiet;
  if (LaneRunner::suits(worker.job())) LaneRunner(worker).run();
  if (worker.unclaimed() == 0 || !worker.check_in(0)) return;
  Replicate replicate(worker.job());
  replicate.state().check_in = [&] {
    if (!worker.check_in(replicate.progress())) throw std::runtime_error("cancelled");
  };
  replicate.state().event_limit = worker.job().event_limit / worker.job().threads;
  while (worker.claim(replicate) && worker.complete(replicate)) {
    if (worker.job().event_limit == 0) continue;
    const std::size_t logged = worker.harvest.events.items().size();
    replicate.state().event_limit =
        std::max(worker.job().event_limit / worker.job().threads, logged + 1) - logged;
  }
}

class Ensemble {
 public:
  Ensemble(const Job& job, const std::function<void(double)>& poll) : crew_{job}, poll_(poll) {
    for (std::size_t count = 0; count < job.threads; ++count) workers_.emplace_back(crew_);
    workers_[0].on_check_in = [this] { poll_if_due(); };
  }

  Logs run() {
    std::vector<std::thread> threads;
    threads.reserve(workers_.size());
    for (std::size_t index = 1; index < workers_.size(); ++index) {
      try {
        threads.emplace_back([this, index] { help(workers_[index]); });
      } catch (const std::system_error&) {
        break;  // the threads that did start share the work
      }
    }
    guarded([&] { work(workers_[0]); });
    await(threads.size());
    for (std::thread& thread : threads) thread.join();
    if (error_) std::rethrow_exception(error_);
    return {merge(&Harvest::checkpoints), merge(&Harvest::events), merge(&Harvest::marks)};
  }

 private:
  template <class Task>
  void guarded(Task task) {
    try {
      task();
    } catch (...) {
      const std::scoped_lock lock(mutex_);
      if (!error_) error_ = std::current_exception();
      crew_.cancelled = true;
    }
  }

  void help(Worker& worker) {
    guarded([&] { work(worker); });
    const std::scoped_lock lock(mutex_);
    ++helpers_done_;
    helper_done_.notify_one();
  }

  void await(std::size_t helpers) {
    while (true) {
      {
        std::unique_lock lock(mutex_);
        if (helper_done_.wait_for(lock, poll_interval, [&] { return helpers_done_ == helpers; }))
          return;
      }
      if (!crew_.cancelled) guarded([&] { poll_if_due(); });
    }
  }

  void poll_if_due() {
    if (Clock::now() - last_poll_ < poll_interval) return;
    double done = 0;
    for (const Worker& worker : workers_) done += worker.progress();
    poll_(done);
    last_poll_ = Clock::now();
  }

  template <class Item>
  Ragged<Item> merge(Pile<Item> Harvest::* member) {
    std::vector<Pile<Item>*> piles;
    piles.reserve(workers_.size());
    for (Worker& worker : workers_) piles.push_back(&(worker.harvest.*member));
    return Pile<Item>::merge(piles, crew_.job.replicates);
  }

  Crew crew_;
  const std::function<void(double)>& poll_;
  std::deque<Worker> workers_;
  Clock::time_point last_poll_ = Clock::now();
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
