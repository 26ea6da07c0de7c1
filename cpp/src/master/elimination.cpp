#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <queue>

#include "koopcore/master.hpp"
#include "runtime/runtime.hpp"

namespace koopcore {
namespace {

constexpr std::ptrdiff_t kSmallestPart = 8;

void validate(const Chain& chain) {
  const std::size_t size = chain.leaving.size();
  const auto is_state = [size](std::int32_t i) { return static_cast<std::size_t>(i) < size; };
  if (chain.first.size() != size + 1 || chain.first.front() != 0 ||
      !std::is_sorted(chain.first.begin(), chain.first.end()) ||
      static_cast<std::size_t>(chain.first.back()) != chain.targets.size() ||
      chain.rates.size() != chain.targets.size() || chain.places.size() < size ||
      !std::all_of(chain.targets.begin(), chain.targets.end(), is_state)) {
    throw std::invalid_argument("the arrays of a chain do not fit each other");
  }
}

// Nested dissection: each part is cut across its widest coordinate, and the cut is eliminated last.
class Dissection {
 public:
  explicit Dissection(const Chain& chain)
      : chain_(chain),
        width_(chain.places.size() / std::max<std::size_t>(1, chain.leaving.size())),
        side_(chain.leaving.size(), kOutside) {}

  std::vector<std::int32_t> order() {
    std::vector<std::int32_t> states(side_.size());
    std::iota(states.begin(), states.end(), 0);
    std::vector<std::pair<Cursor, Cursor>> parts{{states.begin(), states.end()}};
    while (!parts.empty()) {
      const auto [begin, end] = parts.back();
      parts.pop_back();
      if (end - begin <= kSmallestPart) continue;
      mark(begin, end);
      const auto low = std::partition(begin, end, [&](auto i) { return side_[i] == kLow; });
      const auto high = std::partition(low, end, [&](auto i) { return side_[i] == kHigh; });
      std::for_each(begin, end, [&](auto i) { side_[i] = kOutside; });
      if (high == low) continue;
      parts.emplace_back(begin, low);
      if (high - low < end - begin) parts.emplace_back(low, high);
    }
    return states;
  }

 private:
  using Cursor = std::vector<std::int32_t>::iterator;
  enum Side : std::uint8_t { kOutside, kLow, kHigh, kCut };

  [[nodiscard]] double place(std::int32_t state, std::size_t axis) const {
    return chain_.places[(state * width_) + axis];
  }

  void mark(Cursor begin, Cursor end) {
    std::size_t axis = 0;
    double widest = -1;
    double top = 0;
    for (std::size_t k = 0; k < width_; ++k) {
      const auto [least, most] = std::minmax_element(
          begin, end, [&](auto a, auto b) { return place(a, k) < place(b, k); });
      if (const double span = place(*most, k) - place(*least, k); span > widest) {
        widest = span;
        axis = k;
        top = place(*most, k);
      }
    }
    const auto middle = begin + ((end - begin) / 2);
    std::nth_element(begin, middle, end,
                     [&](auto a, auto b) { return place(a, axis) < place(b, axis); });
    const double level = std::min(place(*middle, axis), top - 0.5);
    std::for_each(begin, end, [&](auto i) { side_[i] = place(i, axis) > level ? kHigh : kLow; });
    std::for_each(begin, end, [&](auto i) {
      for (std::int32_t k = chain_.first[i]; k < chain_.first[i + 1]; ++k) {
        const std::int32_t j = chain_.targets[k];
        if (side_[i] == kLow && side_[j] == kHigh) side_[i] = kCut;
        if (side_[i] == kHigh && side_[j] == kLow) side_[j] = kCut;
      }
    });
  }

  const Chain& chain_;
  std::size_t width_;
  std::vector<Side> side_;
};

}  // namespace

ChainFactors::ChainFactors(const Chain& chain, double most_work, const Controls& controls) {
  validate(chain);
  detail::Runtime runtime(controls);
  order_ = Dissection(chain).order();
  const auto count = static_cast<std::int32_t>(size());
  std::vector<std::int32_t> rank(size());
  for (std::int32_t i = 0; i < count; ++i) rank[order_[i]] = i;

  std::vector<double> row(size());
  std::vector<double> escapes(size());
  std::priority_queue<std::int32_t, std::vector<std::int32_t>, std::greater<>> earlier;
  std::vector<std::int32_t> later;
  double work = 0;
  for (std::int32_t i = 0; i < count; ++i) {
    const auto add = [&](std::int32_t j, double rate) {
      if (row[j] == 0) j < i ? earlier.push(j) : later.push_back(j);
      row[j] += rate;
    };
    const std::int32_t state = order_[i];
    for (std::int32_t k = chain.first[state]; k < chain.first[state + 1]; ++k) {
      add(rank[chain.targets[k]], chain.rates[k]);
    }
    double leaving = chain.leaving[state];
    while (!earlier.empty()) {
      const std::int32_t j = earlier.top();
      earlier.pop();
      const double rate = std::exchange(row[j], 0);
      if (rate == 0) continue;
      lower_.columns.push_back(j);
      lower_.values.push_back(rate);
      leaving += rate * escapes[j];
      const std::size_t end = upper_.first[j + 1];
      for (std::size_t k = upper_.first[j]; k < end; ++k) {
        add(upper_.columns[k], rate * upper_.values[k]);
      }
      work += static_cast<double>(end - upper_.first[j]);
    }
    // A return to the state itself changes nothing. The pivot is the sum of all other ways on.
    row[i] = 0;
    double pivot = leaving;
    for (const std::int32_t j : later) {
      if (row[j] == 0) continue;
      pivot += row[j];
      upper_.columns.push_back(j);
      upper_.values.push_back(std::exchange(row[j], 0));
    }
    later.clear();
    for (std::size_t k = upper_.first[i]; k < upper_.values.size(); ++k) upper_.values[k] /= pivot;
    escapes[i] = leaving / pivot;
    pivots_.push_back(pivot);
    lower_.first.push_back(lower_.values.size());
    upper_.first.push_back(upper_.values.size());
    if (work > most_work) throw LimitError("the chain is too large to factorise");
    if (i % 64 == 0) {
      runtime.require(24 * (lower_.values.size() + upper_.values.size()));
      runtime.check();
    }
  }
}

void ChainFactors::backward(double* values) const {
  std::vector<double> x(size());
  for (std::size_t i = 0; i < size(); ++i) {
    double sum = values[order_[i]];
    for (std::size_t k = lower_.first[i]; k < lower_.first[i + 1]; ++k) {
      sum += lower_.values[k] * x[lower_.columns[k]];
    }
    x[i] = sum / pivots_[i];
  }
  for (std::size_t i = size(); i-- > 0;) {
    double sum = x[i];
    for (std::size_t k = upper_.first[i]; k < upper_.first[i + 1]; ++k) {
      sum += upper_.values[k] * x[upper_.columns[k]];
    }
    values[order_[i]] = x[i] = sum;
  }
}

void ChainFactors::forward(double* values) const {
  std::vector<double> x(size());
  for (std::size_t i = 0; i < size(); ++i) {
    const double mass = x[i] += values[order_[i]];
    for (std::size_t k = upper_.first[i]; k < upper_.first[i + 1]; ++k) {
      x[upper_.columns[k]] += upper_.values[k] * mass;
    }
  }
  for (std::size_t i = size(); i-- > 0;) {
    const double time = values[order_[i]] = x[i] / pivots_[i];
    for (std::size_t k = lower_.first[i]; k < lower_.first[i + 1]; ++k) {
      x[lower_.columns[k]] += lower_.values[k] * time;
    }
  }
}

}  // namespace koopcore
