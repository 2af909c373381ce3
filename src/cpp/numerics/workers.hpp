// The threads of one fit, with its progress reports and cancellation.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <list>
#include <mutex>
#include <thread>
#include <vector>

namespace everest::detail {

class Workers {
 public:
  using Task = std::function<void(std::ptrdiff_t)>;

  explicit Workers(int threads, std::function<bool(double)> progress = {});
  ~Workers();

  // Runs task(0) to task(count - 1) and rethrows the first error. Tasks may call this again:
  // a thread that has finished its segment then helps with the folds of another.
  void for_each(std::ptrdiff_t count, const Task& task);

  // Throws Cancelled once the caller has asked to stop. Cheap enough for any loop of work.
  void poll();

  // Adds to the fraction done.
  void advance(double fraction) { done_ppm_ += static_cast<long>(1e6 * fraction); }

 private:
  struct Job {
    const Task& task;
    std::ptrdiff_t count;
    long number;  // jobs are numbered in the order that they were opened
    std::ptrdiff_t started = 0, finished = 0;
    std::exception_ptr error = nullptr;
  };

  bool run_one(std::unique_lock<std::mutex>& lock, long oldest);
  void report() noexcept;
  void serve();

  std::function<bool(double)> progress_;
  const std::thread::id caller_ = std::this_thread::get_id();
  std::chrono::steady_clock::time_point next_report_{};
  std::atomic<long> done_ppm_{0};
  std::atomic<bool> cancelled_{false};

  std::mutex mutex_;  // guards the next three
  std::list<Job*> jobs_;
  long jobs_opened_ = 0;
  bool closing_ = false;
  std::condition_variable changed_;
  std::vector<std::thread> threads_;
};

}  // namespace everest::detail
