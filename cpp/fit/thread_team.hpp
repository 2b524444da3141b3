#pragma once

#include <atomic>
#include <condition_variable>
#include <cstddef>
#include <exception>
#include <functional>
#include <mutex>

#include "run/poll_timer.hpp"

namespace epijump {

/// Threads that share one short list of tasks after another. The caller's thread is member 0.
class ThreadTeam {
 public:
  using Task = std::function<void(std::size_t task, std::size_t member)>;

  /// Member 0 calls `poll` about every 50 ms. An exception from it cancels the work.
  ThreadTeam(std::size_t threads, std::function<void()> poll);
  ThreadTeam(const ThreadTeam&) = delete;
  ThreadTeam(ThreadTeam&&) = delete;
  ThreadTeam& operator=(const ThreadTeam&) = delete;
  ThreadTeam& operator=(ThreadTeam&&) = delete;
  ~ThreadTeam();

  [[nodiscard]] std::size_t size() const { return helpers_ + 1; }

  /// Returns once every task has ended, and throws what any of them threw.
  void share(std::size_t tasks, const Task& task);
  /// For a long task to call now and then. Throws if the work is cancelled.
  void check_in(std::size_t member);

 private:
  void help(std::size_t member);
  void take_tasks(std::size_t member, std::unique_lock<std::mutex>& lock);
  void attempt(std::unique_lock<std::mutex>& lock, const std::function<void()>& work);
  static void spin(std::unique_lock<std::mutex>& lock, const std::function<bool()>& is_over);

  std::function<void()> poll_;
  PollTimer poll_timer_;
  std::size_t helpers_ = 0;

  std::mutex mutex_;  // for all below; the atomics may also be read without it
  std::condition_variable changed_;
  const Task* task_ = nullptr;
  std::size_t tasks_ = 0;
  std::atomic<std::size_t> untaken_{0};
  std::atomic<std::size_t> running_{0};
  std::atomic<bool> cancelled_{false};
  std::atomic<bool> dismissed_{false};
  std::size_t gone_ = 0;
  std::exception_ptr error_;
};

}  // namespace epijump
