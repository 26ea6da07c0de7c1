#include "series/taylor.hpp"

#include <algorithm>
#include <cmath>

namespace koopcore::detail {
namespace {

constexpr std::size_t kWorkBetweenChecks = 200'000;
constexpr std::size_t kDoublesInCache = 50'000;
constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

}  // namespace

Taylor::Taylor(const Graph& graph, Span<Lane> lanes, const std::vector<double>& times,
               const Kernels& kernels, Runtime& runtime)
    : graph_(graph),
      lanes_(lanes),
      times_(times),
      kernels_(kernels),
      runtime_(runtime),
      columns_(graph.columns.rows()),
      vector_size_(graph.size() * kernels.lanes),
      row_size_(columns_ * kernels.lanes),
      vectors_(3 * vector_size_),
      terms_((kMaxOrder + 2) * row_size_),
      largest_size_(row_size_),
      readings_(3 * times.size() * row_size_) {
  vectors_.zero();
}

std::size_t Taylor::bytes(const Graph& graph, std::size_t times, std::size_t lanes) {
  const std::size_t per_column = kMaxOrder + 3 + (3 * times);
  return ((std::size_t{3} * graph.size()) + (per_column * graph.columns.rows())) * lanes *
         sizeof(double);
}

void Taylor::start() {
  std::fill_n(vectors_.data(), lanes_.begin()->states * kernels_.lanes, 0.0);
  std::fill(largest_size_.begin(), largest_size_.end(), 0.0);
  const SparseRows& sources = graph_.sources;
  for (std::size_t slot = 0; slot < lanes_.size(); ++slot) {
    const Lane& lane = lanes_.begin()[slot];
    for (Index k = sources.first[lane.source]; k < sources.first[lane.source + 1]; ++k) {
      if (sources.index[k] >= lane.states) continue;
      vectors_[(sources.index[k] * kernels_.lanes) + slot] += lane.scale * sources.weight[k];
    }
  }
}

// A lane stays zero beyond its own states, because its scale is zero there.
void Taylor::sweep(const double* in, double* out, double factor, bool parallel) {
  runtime_.split(parallel, [&](Share share) {
    alignas(64) double scale[kLanes] = {};
    std::fill_n(scale, lanes_.size(), factor);
    const TaylorTerm term{&graph_, scale, in, out, vectors_.data(), vector_size_ > kDoublesInCache};
    Index begin = 0;
    for (std::size_t slot = lanes_.size(); slot-- > 0; scale[slot] = 0) {
      const Index end = lanes_.begin()[slot].states;
      if (end > begin) share.run(kernels_.taylor, term, begin, end);
      begin = end;
    }
  });
  const Index states = lanes_.begin()->states;
  work_since_check_ += states + graph_.arrivals.first[states] + 16;
  if (work_since_check_ > kWorkBetweenChecks) {
    work_since_check_ = 0;
    runtime_.check();
  }
}

void Taylor::project(const double* in, int term) {
  const Projection projection{&graph_, in, &terms_[term * row_size_],
                              &terms_[(kMaxOrder + 1) * row_size_]};
  kernels_.project(projection, 0, static_cast<Index>(columns_));
  work_since_check_ += graph_.columns.index.size();
}

// Polynomials in L commute, so the error of all steps so far is their number times the first
// omitted term of the current one. The last terms kept stand in for it, two of them because every
// other term can vanish. The first step starts from few states, and can have longer gaps.
void Taylor::read(std::size_t time, std::size_t step, double fraction, int order) {
  const int last_terms = step == 0 ? 6 : 2;
  const double count = static_cast<double>(step) + std::pow(fraction, order + 1);
  const double growth = kEpsilon * (4 + std::sqrt(static_cast<double>(step)));
  double* values = &readings_[3 * time * row_size_];
  double* omitted = values + row_size_;
  double* rounding = omitted + row_size_;
  std::fill_n(values, 2 * row_size_, 0.0);
  for (int k = order; k >= 0; --k) {
    const double* term = &terms_[k * row_size_];
    for (std::size_t i = 0; i < row_size_; ++i) values[i] = (values[i] * fraction) + term[i];
  }
  double weight = 0.5 * count;
  for (int k = order; k > order - last_terms; --k) {
    const double* term = &terms_[k * row_size_];
    for (std::size_t i = 0; i < row_size_; ++i) omitted[i] += weight * std::abs(term[i]);
    weight /= 4;
  }
  for (std::size_t i = 0; i < row_size_; ++i) rounding[i] = growth * largest_size_[i];
}

void Taylor::integrate(Stepping stepping, bool parallel) {
  start();
  const double step_size = times_.back() / static_cast<double>(stepping.steps);
  double* sum = vectors_.data();
  double* sizes = &terms_[(kMaxOrder + 1) * row_size_];
  const auto position = [&](std::size_t time) {
    return step_size > 0 ? times_[time] / step_size : 0.0;
  };
  std::size_t time = 0;
  for (std::size_t step = 0; time < times_.size(); ++step) {
    const auto due = [&] {
      return time < times_.size() &&
             (step + 1 == stepping.steps || position(time) <= static_cast<double>(step + 1));
    };
    const bool reads = due();
    double* in = sum + vector_size_;
    double* out = in + vector_size_;
    std::copy_n(sum, lanes_.begin()->states * kernels_.lanes, in);
    std::fill_n(sizes, row_size_, 0.0);
    project(in, 0);
    for (int k = 1; k <= stepping.order; ++k) {
      sweep(in, out, step_size / k, parallel);
      std::swap(in, out);
      if (reads) project(in, k);
    }
    for (std::size_t i = 0; i < row_size_; ++i) {
      largest_size_[i] = std::max(largest_size_[i], sizes[i]);
    }
    for (; due(); ++time) {
      read(time, step, position(time) - static_cast<double>(step), stepping.order);
    }
  }
}

}  // namespace koopcore::detail
