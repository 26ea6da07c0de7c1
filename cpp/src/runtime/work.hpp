// A count of work that stands in for time, but is the same on every run.
#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>
#include <limits>

#include "koopcore/controls.hpp"

namespace koopcore::detail {

class OutOfWork : public LimitError {
 public:
  OutOfWork() : LimitError("the job ran past its limit on work") {}
};

// A unit is about a nanosecond of one core. Any thread may charge: whole numbers add exactly in any
// order, so whether a parallel stage passes the limit does not depend on who did which part.
class WorkMeter {
 public:
  explicit WorkMeter(double limit = std::numeric_limits<double>::infinity()) : limit_(limit) {}

  // For work that cannot stop. The next charge throws if this passed the limit.
  void add(double units) {
    double before = spent_.load();
    while (!spent_.compare_exchange_weak(before, before + std::ceil(units))) {
    }
  }

  void charge(double units) {
    add(units);
    if (!(spent_.load() <= limit_)) throw OutOfWork();
  }

  // How far threads get past the limit is a matter of chance, so that part is left out.
  [[nodiscard]] double spent() const { return std::min(spent_.load(), limit_); }

 private:
  double limit_;
  std::atomic<double> spent_{0};
};

}  // namespace koopcore::detail
