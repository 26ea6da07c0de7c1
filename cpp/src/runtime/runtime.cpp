#include "runtime/runtime.hpp"

#include <algorithm>
#include <exception>
#include <string>

#ifdef _OPENMP
#include <omp.h>
#ifndef _WIN32
#include <pthread.h>
#endif
#endif

namespace koopcore {
namespace {

constexpr double kPollInterval = 0.1;

#if defined(_OPENMP) && !defined(_WIN32)
// libgomp's thread pool does not survive a fork, so a child must stay out of parallel regions.
std::atomic<bool> forked{false};
const int kForkHandler = pthread_atfork(nullptr, nullptr, [] { forked = true; });
bool may_use_threads() { return kForkHandler == 0 && !forked; }
#elif defined(_OPENMP)
bool may_use_threads() { return true; }
#else
bool may_use_threads() { return false; }
#endif

int usable_threads(int wanted) {
  if (wanted == 0 || !may_use_threads()) return default_threads();
  const int cores = std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
  return std::clamp(wanted, 1, 4 * cores);
}

std::string megabytes(std::size_t bytes) { return std::to_string(bytes / 1'000'000) + " MB"; }

}  // namespace

int default_threads() {
#ifdef _OPENMP
  if (may_use_threads()) return omp_get_max_threads();
#endif
  return 1;
}

namespace detail {

OutOfMemory::OutOfMemory(std::size_t needed, std::size_t allowed)
    : LimitError("the job needs over " + megabytes(needed) + ", and its memory limit is " +
                 megabytes(allowed)) {}

Runtime::Runtime(const Controls& controls, double max_work)
    : controls_(controls),
      threads_(controls.threads == 1 ? 1 : usable_threads(controls.threads)),
      simd_(std::max(controls.simd, best_simd())),
      work_(max_work) {}

double Runtime::seconds() const {
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
}

void Runtime::check() {
  const double now = seconds();
  if (now > controls_.seconds || stopping_.load(std::memory_order_relaxed)) throw OutOfTime();
  if (controls_.poll && std::this_thread::get_id() == caller_ && now > last_poll_ + kPollInterval) {
    last_poll_ = now;
    controls_.poll();
  }
}

void Runtime::require(std::size_t bytes, std::size_t headroom) {
  if (bytes + headroom > controls_.memory_bytes)
    throw OutOfMemory(bytes + headroom, controls_.memory_bytes);
  peak_bytes_ = std::max(peak_bytes_, bytes);
}

void Runtime::split_parallel(const std::function<void(Share)>& part) const {
#ifdef _OPENMP
#pragma omp parallel num_threads(threads_)
  part({static_cast<std::uint64_t>(omp_get_thread_num()),
        static_cast<std::uint64_t>(omp_get_num_threads())});
#else
  part({0, static_cast<std::uint64_t>(threads_)});
#endif
}

void Runtime::run_parallel(std::size_t count, const std::function<void(std::size_t, int)>& task) {
  std::atomic<std::size_t> next{0};
  std::atomic<std::size_t> finished{0};
  std::exception_ptr failure;
#ifdef _OPENMP
#pragma omp parallel num_threads(threads_)
#endif
  {
#ifdef _OPENMP
    const int thread = omp_get_thread_num();
#else
    const int thread = 0;
#endif
    try {
      for (std::size_t index = next++; index < count && !stopping_; index = next++) {
        task(index, thread);
        ++finished;
      }
      // Only the caller can poll, so it must not go to sleep at the barrier.
      while (thread == 0 && finished < count) {
        check();
        std::this_thread::yield();
      }
    } catch (...) {
      // An exception must not leave the region. The first is the cause; the rest follow from it.
      if (!stopping_.exchange(true)) failure = std::current_exception();
    }
  }
  stopping_ = false;
  if (failure) std::rethrow_exception(failure);
}

}  // namespace detail
}  // namespace koopcore
