// Threads, time, work, memory and cancellation for one call.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <thread>

#include "koopcore/controls.hpp"
#include "runtime/work.hpp"

namespace koopcore::detail {

class OutOfTime : public LimitError {
 public:
  OutOfTime() : LimitError("the job ran past its time limit") {}
};

class OutOfMemory : public LimitError {
 public:
  OutOfMemory(std::size_t needed, std::size_t allowed);
};

// One thread's part of every range.
struct Share {
  std::uint64_t part;
  std::uint64_t parts;

  template <class Job>
  void run(void (*kernel)(const Job&, std::uint32_t, std::uint32_t), const Job& job,
           std::uint32_t begin, std::uint32_t end) const {
    const auto place = [&](std::uint64_t k) {
      return begin + static_cast<std::uint32_t>((end - begin) * k / parts);
    };
    if (parts == 1) {
      kernel(job, begin, end);
    } else {
      kernel(job, place(part), place(part + 1));
    }
  }
};

class Runtime {
 public:
  explicit Runtime(const Controls& controls,
                   double max_work = std::numeric_limits<double>::infinity());

  [[nodiscard]] int threads() const { return threads_; }
  [[nodiscard]] Simd simd() const { return simd_; }
  [[nodiscard]] double seconds() const;
  [[nodiscard]] std::size_t peak_bytes() const { return peak_bytes_; }
  [[nodiscard]] WorkMeter& work() { return work_; }

  // Throws if the job should stop. Any thread may call it; it costs one reading of the clock.
  void check();

  // Throws OutOfMemory if the job may not hold this much in all. For the calling thread only.
  void require(std::size_t bytes, std::size_t headroom = 0);

  // Runs task(index, thread) for each index, in no fixed order. A task's exception stops the
  // others at their next check() and is rethrown here.
  template <class Task>
  void run(std::size_t count, bool parallel, Task&& task) {
    if (parallel && threads_ > 1 && count > 1) {
      run_parallel(count, task);
    } else {
      for (std::size_t index = 0; index < count; ++index) task(index, 0);
    }
  }

  // Runs part(share) on each thread, for a short job that cannot throw. A thread gets the same
  // share each time, so its part of the data stays in its cache.
  template <class Part>
  void split(bool parallel, Part&& part) {
    if (parallel && threads_ > 1) {
      split_parallel(part);
    } else {
      part(Share{0, 1});
    }
  }

 private:
  void split_parallel(const std::function<void(Share)>& part) const;
  void run_parallel(std::size_t count, const std::function<void(std::size_t, int)>& task);

  const Controls& controls_;
  int threads_;
  Simd simd_;
  WorkMeter work_;
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  std::thread::id caller_ = std::this_thread::get_id();
  double last_poll_ = 0;
  std::size_t peak_bytes_ = 0;
  std::atomic<bool> stopping_{false};
};

}  // namespace koopcore::detail
