// Threads, time, memory and cancellation for one call.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <thread>

#include "koopcore/controls.hpp"

namespace koopcore::detail {

class OutOfTime : public LimitError {
 public:
  OutOfTime() : LimitError("the job ran past its time limit") {}
};

class OutOfMemory : public LimitError {
 public:
  OutOfMemory(std::size_t needed, std::size_t allowed);
};

class Runtime {
 public:
  explicit Runtime(const Controls& controls);

  [[nodiscard]] int threads() const { return threads_; }
  [[nodiscard]] Simd simd() const { return simd_; }
  [[nodiscard]] double seconds() const;
  [[nodiscard]] std::size_t peak_bytes() const { return peak_bytes_; }

  // Throws if the job should stop. Any thread may call it; it costs one reading of the clock.
  void check();

  // Throws OutOfMemory if the job may not hold this much in all. For the calling thread only.
  void require(std::size_t bytes);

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

 private:
  void run_parallel(std::size_t count, const std::function<void(std::size_t, int)>& task);

  const Controls& controls_;
  int threads_;
  Simd simd_;
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  std::thread::id caller_ = std::this_thread::get_id();
  double last_poll_ = 0;
  std::size_t peak_bytes_ = 0;
  std::atomic<bool> stopping_{false};
};

}  // namespace koopcore::detail
