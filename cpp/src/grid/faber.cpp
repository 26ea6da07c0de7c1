// With w = (z - centre) / radius, the Faber polynomials of an ellipse are F_0 = 1, F_1 = w,
// F_2 = w F_1 - 2 q F_0 and F_(k+1) = w F_k - q F_(k-1). They are Chebyshev's on a flat ellipse
// (q = 1) and Taylor's on a circle (q = 0), so one series suits both diffusion and drift.
#include <cmath>
#include <utility>

#include "grid/sweeps.hpp"

namespace koopcore {
namespace detail {
namespace {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
constexpr std::size_t kTermsBetweenNorms = 16;
// Bounds the length of one series, and with it the growth of its rounding.
constexpr double kLongestStep = 2e5;
constexpr double kEnlargement = 1.2;
constexpr int kMostRetries = 60;
// A state of a smaller norm has died away, and is left as it is.
constexpr double kNegligible = 1e-250;

struct Series {
  Series(const Enclosure& enclosure, double step) {
    const double half_width = (enclosure.right - enclosure.left) / 2;
    centre = enclosure.right - half_width;
    radius = (half_width + enclosure.height) / 2;
    q = (half_width - enclosure.height) / (2 * radius);
    const double digits = 60 - (1.5 * std::log(enclosure.accuracy));
    const auto count = static_cast<std::size_t>((1.1 * step * enclosure.height) + digits +
                                                std::sqrt(4 * digits * step * radius));
    find_values(step * radius, count);
    find_integrals();
    // The last are spoilt by the arbitrary start of the recurrence.
    values.resize(count - (count / 10));
  }

  [[nodiscard]] double recall(std::size_t k) const {
    if (k < 2) return 0;
    return k == 2 ? 2 * q : q;
  }

  double centre;
  double radius;
  double q;
  // The coefficients of exp(step z), and of its integral over the step.
  std::vector<double> values;
  std::vector<double> integrals;

 private:
  // They are Bessel functions: Miller's backward recurrence, scaled so that exp(0) is exactly 1.
  void find_values(double reach, std::size_t count) {
    constexpr double kLarge = 1e100;
    values.assign(count + 2, 0);
    values[count] = 1;
    for (std::size_t k = count; k > 0; --k) {
      values[k - 1] = (static_cast<double>(k) / reach * values[k]) + (q * values[k + 1]);
      if (std::abs(values[k - 1]) > kLarge) {
        for (std::size_t j = k - 1; j <= count; ++j) values[j] /= kLarge;
      }
    }
    double before = 0;
    double now = 1;
    double total = values[0];
    for (std::size_t k = 1; k <= count; ++k) {
      before = std::exchange(now, (-centre / radius * now) - (recall(k) * before));
      total += values[k] * now;
    }
    for (double& value : values) value /= total;
  }

  // (exp(step z) - 1) / z, by synthetic division.
  void find_integrals() {
    integrals.assign(values.size() + 1, 0);
    for (std::size_t k = values.size() - 1; k > 0; --k) {
      integrals[k - 1] = ((values[k] - (centre * integrals[k])) / radius) - (q * integrals[k + 1]);
    }
  }
};

// The sum of magnitudes: not finite if any is not.
double norm(const double* values, std::size_t size) {
  double sums[kChunk] = {};
  for (std::size_t i = 0; i < size; i += kChunk) {
    for (std::size_t j = 0; j < kChunk; ++j) sums[j] += std::abs(values[i + j]);
  }
  double total = 0;
  for (const double sum : sums) total += sum;
  return total;
}

class Propagator {
 public:
  Propagator(const GridOperator& generator, const Enclosure& enclosure, const double* start,
             Runtime& runtime)
      : generator_(generator),
        enclosure_(enclosure),
        sweeps_(sweeps_for(runtime.simd())),
        sweeper_(generator, runtime),
        size_(padded(generator.size())),
        state_(size_),
        integral_(size_),
        sum_(size_),
        step_integral_(size_),
        now_(size_ + generator.inner_size()),
        other_(size_ + generator.inner_size()),
        longest_(std::min(kLongestStep / (enclosure.height - enclosure.left),
                          std::log(enclosure.cancellation) / std::abs(enclosure.right))) {
    std::copy_n(start, generator.size(), state_.data());
  }

  // False if the solution overflows.
  bool advance(double time) {
    while (time > 0) {
      const double steps = std::ceil(time / longest_ * (1 - 1e-9));
      const double step = time / steps;
      const Series series(enclosure_, step);
      double done = 0;
      while (done < steps) {
        const double start = norm(state_.data(), size_);
        if (start < kNegligible) return true;
        if (!take_step(series, start, enclosure_.accuracy / steps)) break;
        ++done;
      }
      if (done == steps) break;
      if (++retries_ > kMostRetries) return false;
      time = (steps - done) * step;
      longest_ = step / 2;
    }
    return true;
  }

  void write(double* state, double* integral) const {
    std::copy_n(state_.data(), generator_.size(), state);
    std::copy_n(integral_.data(), generator_.size(), integral);
  }

  [[nodiscard]] Propagation report() const { return {products_, error_}; }

 private:
  // False, with the state as it was, if the series does not converge or cancels too much.
  // `start` is the norm of the state.
  bool take_step(const Series& series, double start, double accuracy) {
    for (std::size_t i = 0; i < size_; ++i) {
      now_.data()[i] = state_.data()[i];
      other_.data()[i] = 0;
      sum_.data()[i] = series.values[0] * state_.data()[i];
      step_integral_.data()[i] = series.integrals[0] * state_.data()[i];
    }
    const double allowed = 30 * enclosure_.cancellation;
    double largest = std::abs(series.values[0]) * start;
    for (std::size_t k = 1; k + 1 < series.values.size(); ++k) {
      add_term(series, k);
      const double weight = std::abs(series.values[k]) + std::abs(series.values[k + 1]);
      const double ratio = weight / (std::abs(series.values[k - 1]) + std::abs(series.values[k]));
      const bool may_end = weight == 0 || (ratio < 1 && weight < 1e3 * accuracy);
      if (k % (may_end ? 2 : kTermsBetweenNorms) != 0) continue;
      const double term = weight * norm(now_.data(), size_);
      largest = std::max(largest, term);
      if (!(term < allowed * start)) break;
      // The terms to come have one sign on a slow mode, and so have the errors of all the steps.
      const double rest = weight == 0 ? 0 : term / (1 - ratio) / 2;
      if (!may_end || rest > accuracy * start) continue;
      const double result = norm(sum_.data(), size_);
      if (std::max(largest, start) > allowed * result) return false;
      if (rest > accuracy * result) continue;
      error_ += ((2 * kEpsilon * largest) + rest) / result;
      std::swap(state_, sum_);
      for (std::size_t i = 0; i < size_; ++i) integral_.data()[i] += step_integral_.data()[i];
      return true;
    }
    enclosure_.left *= kEnlargement;
    enclosure_.height *= kEnlargement;
    return false;
  }

  void add_term(const Series& series, std::size_t k) {
    double* in = now_.data();
    sweeper_.run(sweeps_.inner, {&generator_.inner(), in, in + size_, nullptr, 0, 0, nullptr, 0});
    sweeper_.run(sweeps_.faber, {&generator_.outer(), in, other_.data(), 1 / series.radius,
                                 -series.centre / series.radius, series.recall(k), sum_.data(),
                                 series.values[k], step_integral_.data(), series.integrals[k]});
    std::swap(now_, other_);
    ++products_;
    sweeper_.count_product();
  }

  const GridOperator& generator_;
  Enclosure enclosure_;
  const Sweeps& sweeps_;
  Sweeper sweeper_;
  std::size_t size_;
  GridVector state_;
  GridVector integral_;
  GridVector sum_;
  GridVector step_integral_;
  GridVector now_;
  GridVector other_;
  double longest_;
  int retries_ = 0;
  std::uint64_t products_ = 0;
  double error_ = 0;
};

}  // namespace
}  // namespace detail

Propagation propagate(const GridOperator& generator, Enclosure enclosure, const double* start,
                      const std::vector<double>& times, double* states, double* integrals,
                      const Controls& controls) {
  using namespace detail;
  const bool is_ellipse = enclosure.left < 0 && enclosure.right >= 0 && enclosure.height >= 0 &&
                          std::isfinite(enclosure.right + enclosure.height - enclosure.left) &&
                          enclosure.cancellation > 1 && enclosure.accuracy > 0 &&
                          enclosure.accuracy < 1;
  if (!is_ellipse) {
    throw std::invalid_argument("the enclosure must be a finite ellipse that holds zero");
  }
  const auto usable = [](double time) { return time >= 0 && std::isfinite(time); };
  if (!std::is_sorted(times.begin(), times.end()) ||
      !std::all_of(times.begin(), times.end(), usable)) {
    throw std::invalid_argument("times must be finite and ascend from zero");
  }
  Runtime runtime(controls);
  const std::size_t size = generator.size();
  runtime.require(generator.outer().bytes() + generator.inner().bytes() +
                  (sizeof(double) * ((6 * size) + (2 * generator.inner_size()))));
  Propagator propagator(generator, enclosure, start, runtime);
  bool finite = true;
  for (std::size_t i = 0; i < times.size(); ++i) {
    finite = finite && propagator.advance(times[i] - (i == 0 ? 0 : times[i - 1]));
    propagator.write(states + (i * size), integrals + (i * size));
  }
  Propagation result = propagator.report();
  if (!finite) result.error = std::numeric_limits<double>::infinity();
  return result;
}

}  // namespace koopcore
