#include "numerics/workers.hpp"

#include <algorithm>
#include <cstdlib>
#include <system_error>

#include "everest/everest.hpp"

namespace everest::detail {
namespace {
constexpr std::chrono::milliseconds kReportInterval{50};
constexpr int kMostThreads = 64;  // a fit has no more tasks than this to share

// glibc gives freed memory back to the system beyond twice the largest block freed so far, so each
// step of a fit would fault its matrices in afresh. Freeing one large, untouched block raises that
// mark to about what a fit reuses. Other allocators take no notice.
void keep_freed_memory() {
  void* volatile block = std::malloc(31 << 20);
  std::free(block);
}
}  // namespace

Workers::Workers(int threads, std::function<bool(double)> progress)
    : progress_(std::move(progress)) {
  keep_freed_memory();
  threads_.reserve(kMostThreads);
  try {
    for (int i = 1; i < std::min(threads, kMostThreads); ++i)
      threads_.emplace_back([this] { serve(); });
  } catch (const std::system_error&) {
    // The system has no more threads to give. Fewer reach the same result.
  }
}

Workers::~Workers() {
  {
    const std::lock_guard<std::mutex> lock(mutex_);
    closing_ = true;
  }
  changed_.notify_all();
  for (auto& thread : threads_) thread.join();
}

void Workers::for_each(std::ptrdiff_t count, const Task& task) {
  std::unique_lock<std::mutex> lock(mutex_);
  Job job{task, count, jobs_opened_++};
  jobs_.push_back(&job);
  changed_.notify_all();
  while (job.finished < count) {
    // Older jobs hold coarser tasks, and taking one would keep this job's caller waiting.
    if (run_one(lock, job.number)) continue;
    changed_.wait_for(lock, kReportInterval);
    lock.unlock();
    report();
    lock.lock();
  }
  jobs_.remove(&job);
  if (job.error) std::rethrow_exception(job.error);
}

bool Workers::run_one(std::unique_lock<std::mutex>& lock, long oldest) {
  const auto open = std::find_if(jobs_.begin(), jobs_.end(), [&](const Job* job) {
    return job->number >= oldest && job->started < job->count;
  });
  if (open == jobs_.end()) return false;
  Job& job = **open;
  const std::ptrdiff_t index = job.started++;
  std::exception_ptr error = job.error;
  lock.unlock();
  try {
    poll();
    if (!error) job.task(index);
  } catch (...) {
    error = std::current_exception();
  }
  lock.lock();
  if (!job.error) job.error = error;
  if (++job.finished == job.count) changed_.notify_all();
  return true;
}

void Workers::serve() {
  std::unique_lock<std::mutex> lock(mutex_);
  while (!closing_)
    if (!run_one(lock, 0)) changed_.wait(lock);
}

void Workers::report() noexcept {
  if (!progress_ || cancelled_ || std::this_thread::get_id() != caller_) return;
  const auto now = std::chrono::steady_clock::now();
  if (now < next_report_) return;
  next_report_ = now + kReportInterval;
  try {
    cancelled_ = !progress_(std::min(1.0, 1e-6 * static_cast<double>(done_ppm_)));
  } catch (...) {
    cancelled_ = true;  // other threads still use this stack, so it cannot unwind from here
  }
}

void Workers::poll() {
  report();
  if (cancelled_) throw Cancelled();
}

}  // namespace everest::detail
