// The grid operator and its two time integrators.
#include <doctest/doctest.h>

#include <algorithm>
#include <cmath>

#include "support.hpp"

using namespace koopcore;
using support::on_threads;

namespace {

using Values = std::vector<double>;

constexpr double kPi = 3.14159265358979323846;
constexpr Simd kEverySimd[] = {Simd::avx512, Simd::avx2, Simd::baseline, Simd::scalar};

struct Cancelled : std::exception {};

class Sparse {
 public:
  void add(std::size_t row, std::size_t column, double weight) {
    rows_.push_back(static_cast<std::int32_t>(row));
    columns_.push_back(static_cast<std::int32_t>(column));
    weights_.push_back(weight);
  }
  [[nodiscard]] Entries entries() const {
    return {rows_.data(), columns_.data(), weights_.data(), weights_.size()};
  }

 private:
  std::vector<std::int32_t> rows_;
  std::vector<std::int32_t> columns_;
  Values weights_;
};

struct Solution {
  Values states;
  Values integrals;
  Propagation report;
};

Controls with_simd(Simd simd) {
  Controls controls = on_threads(1);
  controls.simd = simd;
  return controls;
}

Solution propagated(const GridOperator& generator, const Enclosure& enclosure, const Values& start,
                    const Values& times, const Controls& controls = on_threads(1)) {
  Solution found{Values(times.size() * start.size()), Values(times.size() * start.size()), {}};
  found.report = propagate(generator, enclosure, start.data(), times, found.states.data(),
                           found.integrals.data(), controls);
  return found;
}

Tableau classical() {
  return {{0, 0.5, 0.5, 1},
          {0.5, 0, 0, 0, 0, 0.5, 0, 0, 0, 0, 1, 0, 1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6}};
}

Solution marched(const GridOperator& generator, const Slab& slab, const Values& start,
                 const Controls& controls = on_threads(1), const Tableau& tableau = classical()) {
  Solution found{start, Values(generator.size() + generator.inner_size()), {}};
  march(generator, tableau, slab, found.states.data(), found.integrals.data(), controls);
  return found;
}

// NaN if any value is.
double distance(const Values& found, const Values& expected) {
  REQUIRE(found.size() == expected.size());
  double most = 0;
  for (std::size_t i = 0; i < found.size(); ++i) {
    const double gap = std::abs(found[i] - expected[i]);
    if (std::isnan(gap) || gap > most) most = gap;
  }
  return most;
}

// Second differences on a circle, as a backward difference of an inner forward one.
GridOperator heat(std::size_t size, const Controls& controls = {}) {
  Sparse outer;
  Sparse inner;
  for (std::size_t i = 0; i < size; ++i) {
    inner.add(i, (i + 1) % size, 1);
    inner.add(i, i, -1);
    outer.add(i, size + i, 1);
    outer.add(i, size + ((i + size - 1) % size), -1);
  }
  return {size, {outer.entries()}, size, {inner.entries()}, controls};
}

// An eigenvector of heat(size), and its rate of decay.
Values wave(std::size_t size, int turns) {
  Values values(size);
  for (std::size_t i = 0; i < size; ++i) {
    values[i] =
        std::cos(1 + (2 * kPi * turns * static_cast<double>(i) / static_cast<double>(size)));
  }
  return values;
}
double decay(std::size_t size, int turns) {
  return 4 * std::pow(std::sin(kPi * turns / static_cast<double>(size)), 2);
}

GridOperator growth(double rate) {
  Sparse outer;
  outer.add(0, 0, rate);
  return {1, {outer.entries()}, 0, {}};
}

// Adds random entries, some of them in the same place, to both forms of a matrix.
Sparse scatter(std::vector<Values>& dense, std::mt19937& random) {
  Sparse sparse;
  for (std::size_t k = 0; k < 3 * dense.size(); ++k) {
    const std::size_t row = random() % dense.size();
    const std::size_t column = random() % dense[row].size();
    const double weight = static_cast<double>(random() % 9) - 4;
    dense[row][column] += weight;
    sparse.add(row, column, weight);
  }
  return sparse;
}

Values product(const std::vector<Values>& dense, const Values& in) {
  Values out(dense.size());
  for (std::size_t i = 0; i < dense.size(); ++i) {
    for (std::size_t j = 0; j < in.size(); ++j) out[i] += dense[i][j] * in[j];
  }
  return out;
}

}  // namespace

TEST_CASE("the grid operator equals the dense product") {
  // One step of Euler's method adds L u to the state, and its integral is [u; inner u].
  const Tableau euler{{0, 0}, {0, 0, 1, 0}};
  std::mt19937 random(1);
  for (const std::size_t size : {1, 7, 8, 9, 45}) {
    for (const std::size_t inner_size : {0, 1, 8, 61}) {
      CAPTURE(size);
      CAPTURE(inner_size);
      std::vector<Values> outer(size, Values(size + inner_size));
      std::vector<Values> inner(inner_size, Values(size));
      const Sparse parts[] = {scatter(outer, random), scatter(outer, random),
                              scatter(inner, random), scatter(inner, random)};
      const GridOperator generator(size, {parts[0].entries(), parts[1].entries()}, inner_size,
                                   {parts[2].entries(), parts[3].entries()});
      const Values start = wave(size, 1);
      Values both = start;
      for (const double value : product(inner, start)) both.push_back(value);
      Values expected = product(outer, both);
      for (std::size_t i = 0; i < size; ++i) expected[i] += start[i];

      const Values ones(inner_size, 1);
      for (const Simd simd : kEverySimd) {
        const Solution found =
            marched(generator, {ones.data(), 1, -1, 1, 1, 1}, start, with_simd(simd), euler);
        CHECK(distance(found.states, expected) < 1e-12);
        CHECK(distance(found.integrals, both) < 1e-13);
      }
    }
  }
}

TEST_CASE("propagate solves the heat equation on a circle") {
  constexpr std::size_t kSize = 37;
  const Values times{0, 1e-9, 0.3, 0.3, 20, 3000};
  const Values slow = wave(kSize, 1);
  const Values fast = wave(kSize, 17);
  const auto mix = [&](Values& out, double level, double of_slow, double of_fast) {
    for (std::size_t i = 0; i < kSize; ++i) {
      out.push_back(level + (of_slow * slow[i]) + (of_fast * fast[i]));
    }
  };
  Values start;
  Values states;
  Values integrals;
  mix(start, 1, 1, 1);
  const double a = decay(kSize, 1);
  const double b = decay(kSize, 17);
  for (const double t : times) {
    mix(states, 1, std::exp(-a * t), std::exp(-b * t));
    mix(integrals, t, -std::expm1(-a * t) / a, -std::expm1(-b * t) / b);
  }
  // Tight, roomy, round, too small, and with the other zero at its right end.
  const Enclosure enclosures[] = {{-4, 0, 0}, {-9, 0.1, 1}, {-4, 0, 2}, {-2, 0, 0}, {-4, -0.0, 0}};
  for (const Enclosure& enclosure : enclosures) {
    CAPTURE(enclosure.left);
    CAPTURE(enclosure.height);
    for (const Simd simd : kEverySimd) {
      const Solution found = propagated(heat(kSize), enclosure, start, times, with_simd(simd));
      CHECK(distance(found.states, states) < 1e-10);
      CHECK(distance(found.integrals, integrals) < 1e-10 * times.back());
      CHECK(found.report.error < 1e-10);
    }
  }
}

TEST_CASE("propagate turns a rotation") {
  Sparse outer;
  outer.add(0, 1, -3);
  outer.add(1, 0, 3);
  const GridOperator generator(2, {outer.entries()}, 0, {});
  for (const double height : {3.5, 1.0}) {
    for (const double t : {0.1, 2.0, 100.0}) {
      CAPTURE(height);
      CAPTURE(t);
      const Solution found = propagated(generator, {-0.5, 0.5, height}, {1, 0}, {t});
      CHECK(distance(found.states, {std::cos(3 * t), std::sin(3 * t)}) < 1e-10);
      CHECK(distance(found.integrals, {std::sin(3 * t) / 3, (1 - std::cos(3 * t)) / 3}) < 1e-10);
      CHECK(found.report.error < 1e-9);
    }
  }
}

TEST_CASE("propagate keeps its relative accuracy in growth and decay, and reports an overflow") {
  for (const double rate : {-1.0, 1.0}) {
    const Solution found = propagated(growth(rate), {-1, 1, 0}, {1}, {100});
    CHECK(std::abs((found.states[0] / std::exp(100 * rate)) - 1) < 1e-9);
    CHECK(std::abs((found.integrals[0] * rate / std::expm1(100 * rate)) - 1) < 1e-9);
  }
  CHECK(std::isinf(propagated(growth(1), {-1, 1, 0}, {1}, {1000}).report.error));
}

TEST_CASE("propagate ends once the state has died away") {
  const Solution found = propagated(growth(-1), {-1, 0, 0}, {1}, {1e18});
  CHECK(std::abs(found.states[0]) < 1e-240);
  CHECK(std::abs(found.integrals[0] - 1) < 1e-10);
}

TEST_CASE("march follows coefficients that vary in time, to fourth order") {
  // u_j' = -(a_j + z + z^2) u_j, as z goes from -0.5 to 1 in a time of 2.
  constexpr std::size_t kSize = 11;
  Sparse outer;
  Sparse inner;
  Values factors(3 * kSize, 1);
  Values expected;
  for (std::size_t j = 0; j < kSize; ++j) {
    inner.add(j, j, 1);
    outer.add(j, kSize + j, -1);
    factors[j] = 0.1 * static_cast<double>(j);
    expected.push_back(std::exp(-2 * (factors[j] + 0.25 + 0.25)));
  }
  const GridOperator generator(kSize, {outer.entries()}, kSize, {inner.entries()});
  for (const Simd simd : kEverySimd) {
    const auto solve = [&](std::uint64_t steps) {
      return marched(generator, {factors.data(), 3, -0.5, 1, 2, steps}, Values(kSize, 1),
                     with_simd(simd));
    };
    const Solution fine = solve(400);
    const double error = distance(fine.states, expected);
    CHECK(error < 1e-9);
    CHECK(distance(solve(200).states, expected) / error == doctest::Approx(16).epsilon(0.05));
    for (std::size_t j = 0; j < kSize; ++j) {
      CHECK(std::abs(fine.integrals[kSize + j] - (1 - expected[j])) < 1e-9);
    }
  }
}

TEST_CASE("march solves the heat equation, and adds to the integral slab by slab") {
  constexpr std::size_t kSize = 21;
  const Values ones(kSize, 1);
  const Values start = wave(kSize, 3);
  Values state = start;
  Values integral(2 * kSize);
  for (const double duration : {0.5, 1.5}) {
    march(heat(kSize), classical(), {ones.data(), 1, -1, 1, duration, 300}, state.data(),
          integral.data(), on_threads(1));
  }
  const double rate = decay(kSize, 3);
  const double span = -std::expm1(-2 * rate) / rate;
  for (std::size_t i = 0; i < kSize; ++i) {
    CHECK(std::abs(state[i] - (std::exp(-2 * rate) * start[i])) < 1e-11);
    CHECK(std::abs(integral[i] - (span * start[i])) < 1e-11);
    CHECK(std::abs(integral[kSize + i] - (span * (start[(i + 1) % kSize] - start[i]))) < 1e-11);
  }
}

TEST_CASE("both integrators are the same to the bit on any number of threads") {
  constexpr std::size_t kSize = 4099;
  const GridOperator generator = heat(kSize);
  REQUIRE(generator.weights() >= 16'000);  // so that threads share each sweep
  const Values start = wave(kSize, 500);
  const Values factors(2 * kSize, 0.5);
  const Slab slab{factors.data(), 2, -1, 1, 1, 8};
  const Solution series = propagated(generator, {-4, 0, 0}, start, {1, 2});
  const Solution steps = marched(generator, slab, start);
  for (const int threads : {2, 3}) {
    const Solution shared = propagated(generator, {-4, 0, 0}, start, {1, 2}, on_threads(threads));
    CHECK(shared.states == series.states);
    CHECK(shared.integrals == series.integrals);
    CHECK(shared.report.error == series.report.error);
    const Solution shared_steps = marched(generator, slab, start, on_threads(threads));
    CHECK(shared_steps.states == steps.states);
    CHECK(shared_steps.integrals == steps.integrals);
  }
}

TEST_CASE("a job on a grid stops when it is cancelled or passes a limit") {
  constexpr std::size_t kSize = 4099;
  const GridOperator generator = heat(kSize);
  const Values ones(kSize, 1);
  const auto endless_series = [&](const Controls& controls) {
    propagated(generator, {-4, 0, 0}, ones, {1e15}, controls);
  };
  const auto endless_march = [&](const Controls& controls) {
    marched(generator, {ones.data(), 1, -1, 1, 1, std::uint64_t{1} << 50}, ones, controls);
  };
  for (const int threads : {1, 2}) {
    Controls cancelled = on_threads(threads);
    cancelled.seconds = 60;
    cancelled.poll = [] { throw Cancelled(); };
    CHECK_THROWS_AS(endless_series(cancelled), Cancelled);
    CHECK_THROWS_AS(endless_march(cancelled), Cancelled);

    Controls brief = on_threads(threads);
    brief.seconds = 0.01;
    CHECK_THROWS_WITH_AS(endless_series(brief), doctest::Contains("time limit"), LimitError);
    CHECK_THROWS_WITH_AS(endless_march(brief), doctest::Contains("time limit"), LimitError);
  }
  Controls small;
  small.seconds = 60;
  small.memory_bytes = 200'000;
  CHECK_THROWS_WITH_AS(endless_series(small), doctest::Contains("memory limit"), LimitError);
  CHECK_THROWS_WITH_AS(endless_march(small), doctest::Contains("memory limit"), LimitError);
  CHECK_THROWS_WITH_AS(heat(10 * kSize, small), doctest::Contains("memory limit"), LimitError);
}

TEST_CASE("a malformed job on a grid is refused") {
  Sparse beyond;
  beyond.add(0, 2, 1);
  CHECK_THROWS_AS(GridOperator(2, {beyond.entries()}, 0, {}), std::invalid_argument);
  CHECK_THROWS_AS(GridOperator(2, {}, 1, {beyond.entries()}), std::invalid_argument);
  CHECK_THROWS_AS(GridOperator(std::size_t{1} << 31, {}, 0, {}), LimitError);

  const GridOperator generator = growth(-1);
  const Enclosure enclosures[] = {{0, 0, 0}, {-2, -1, 0}, {-1, 0, -1}, {-HUGE_VAL, 0, 0}};
  for (const Enclosure& enclosure : enclosures) {
    CHECK_THROWS_AS(propagated(generator, enclosure, {1}, {1}), std::invalid_argument);
  }
  for (const Values& times : {Values{-1}, Values{2, 1}, Values{HUGE_VAL}, Values{std::nan("")}}) {
    CHECK_THROWS_AS(propagated(generator, {}, {1}, times), std::invalid_argument);
  }
  const Slab slabs[] = {
      {nullptr, 0, -1, 1, 1, 1}, {nullptr, 1, -1, 1, 1, 0}, {nullptr, 1, -1, 1, HUGE_VAL, 1}};
  for (const Slab& slab : slabs) {
    CHECK_THROWS_AS(marched(generator, slab, {1}), std::invalid_argument);
  }
  CHECK_THROWS_AS(marched(generator, {nullptr, 1, -1, 1, 1, 1}, {1}, {}, {{0}, {1}}),
                  std::invalid_argument);
}
