#include "fit/thread_team.hpp"

#include <chrono>
#include <stdexcept>
#include <thread>

#include "run/thread_pool.hpp"

namespace epijump {
namespace {

using Clock = std::chrono::steady_clock;

// Waking a thread takes about as long as a task, so it stays awake through the usual pause.
constexpr std::chrono::microseconds longest_spin{200};

}  // namespace

ThreadTeam::ThreadTeam(std::size_t threads, std::function<void()> poll) : poll_(std::move(poll)) {
  while (helpers_ + 1 < threads &&
         start_on_spare_thread([this, member = helpers_ + 1] { help(member); }))
    ++helpers_;
}

ThreadTeam::~ThreadTeam() {
  std::unique_lock lock(mutex_);
  dismissed_ = true;
  changed_.notify_all();
  changed_.wait(lock, [&] { return gone_ == helpers_; });
}

void ThreadTeam::spin(std::unique_lock<std::mutex>& lock, const std::function<bool()>& is_over) {
  lock.unlock();
  const Clock::time_point end = Clock::now() + longest_spin;
  while (!is_over() && Clock::now() < end) std::this_thread::yield();
  lock.lock();
}

void ThreadTeam::help(std::size_t member) {
  const auto needed = [&] { return untaken_ > 0 || dismissed_; };
  std::unique_lock lock(mutex_);
  while (!dismissed_) {
    take_tasks(member, lock);
    spin(lock, needed);
    changed_.wait(lock, needed);
  }
  ++gone_;
  changed_.notify_all();
}

void ThreadTeam::attempt(std::unique_lock<std::mutex>& lock, const std::function<void()>& work) {
  lock.unlock();
  try {
    work();
    lock.lock();
  } catch (...) {
    lock.lock();
    if (!error_) error_ = std::current_exception();
    cancelled_ = true;
    untaken_ = 0;
  }
}

void ThreadTeam::take_tasks(std::size_t member, std::unique_lock<std::mutex>& lock) {
  while (untaken_ > 0) {
    const std::size_t index = tasks_ - untaken_--;
    ++running_;
    attempt(lock, [&] {
      (*task_)(index, member);
      check_in(member);
    });
    if (--running_ == 0 && member != 0) changed_.notify_all();
  }
}

void ThreadTeam::share(std::size_t tasks, const Task& task) {
  std::unique_lock lock(mutex_);
  task_ = &task;
  untaken_ = tasks_ = tasks;
  if (tasks > 1) changed_.notify_all();
  take_tasks(0, lock);
  const auto idle = [&] { return running_ == 0; };
  if (!idle()) spin(lock, idle);
  while (!changed_.wait_for(lock, PollTimer::interval, idle)) attempt(lock, [&] { check_in(0); });
  if (error_) std::rethrow_exception(error_);
}

void ThreadTeam::check_in(std::size_t member) {
  if (cancelled_) throw std::runtime_error("cancelled");
  if (member == 0) poll_timer_.call_if_due(poll_);
}

}  // namespace epijump
