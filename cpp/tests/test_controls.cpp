// Threads, limits, cancellation and bad input.
#include <doctest/doctest.h>

#include <cmath>

#include "support.hpp"

using namespace koopcore;
using support::on_threads;

namespace {

struct Cancelled : std::exception {};

Table ring() { return {20, models::oscillator_ring(10)}; }

Query many_rows() {
  Query query;
  for (std::uint32_t n = 1; n <= 12; ++n) query.sources.push_back({{{{n % 2, n}}, 1.0}});
  query.targets = query.sources;
  return query;
}

}  // namespace

TEST_CASE("the series is the same to the bit on any number of threads") {
  const auto large = [](int threads) {
    return solve_series(ring(), models::second_moment(), {0.5}, {1e-10, 0}, on_threads(threads));
  };
  const auto wide = [](int threads) {
    return solve_series(support::van_der_pol(), many_rows(), {0.3}, {}, on_threads(threads));
  };
  const Estimate large_alone = large(1);
  const Estimate wide_alone = wide(1);
  REQUIRE(large_alone.statistics.states > 4000);  // so that threads share each sweep
  REQUIRE(wide_alone.outcome == Outcome::converged);
  for (const int threads : {2, 3}) {
    const Estimate large_shared = large(threads);
    CHECK(large_shared.values == large_alone.values);
    CHECK(large_shared.errors == large_alone.errors);
    const Estimate wide_shared = wide(threads);
    CHECK(wide_shared.values == wide_alone.values);
    CHECK(wide_shared.errors == wide_alone.errors);
  }
}

TEST_CASE("resolvent products are the same to the bit on any number of threads") {
  const auto large = [](int threads) {
    return resolvent_products(ring(), models::second_moment(), 0.5, {18, 20}, on_threads(threads));
  };
  const auto wide = [](int threads) {
    return resolvent_products(support::van_der_pol(), many_rows(), 0.1, {40, 50, 60},
                              on_threads(threads));
  };
  REQUIRE(large(1).states > 8000);
  for (const int threads : {2, 3}) {
    CHECK(large(threads).values == large(1).values);
    CHECK(wide(threads).values == wide(1).values);
  }
}

TEST_CASE("a poll that throws cancels the job") {
  for (const int threads : {1, 2}) {
    Controls controls = on_threads(threads);
    controls.seconds = 60;
    controls.poll = [] { throw Cancelled(); };
    const Table ou = support::ornstein_uhlenbeck();
    CHECK_THROWS_AS(solve_series(ou, models::second_moment(), {1e12}, {}, controls), Cancelled);
    CHECK_THROWS_AS(resolvent_products(ring(), models::second_moment(), 0.5, {200}, controls),
                    Cancelled);
    const std::vector<int> long_runs(32, 2'000'000'000);
    CHECK_THROWS_AS(resolvent_products(ou, models::second_moment(), 1, long_runs, controls),
                    Cancelled);
  }
}

TEST_CASE("each limit ends the job with its own outcome") {
  const Query query = models::second_moment();
  Controls small;
  small.memory_bytes = 1'000'000;
  const Estimate found = solve_series(ring(), query, {1.0}, {1e-12, 0}, small);
  CHECK(found.outcome == Outcome::out_of_memory);
  CHECK(found.statistics.peak_bytes <= small.memory_bytes);
  CHECK_THROWS_AS(resolvent_products(ring(), query, 0.5, {200}, small), LimitError);

  Controls brief;
  brief.seconds = 0.01;
  CHECK(solve_series(ring(), query, {1.0}, {1e-12, 0}, brief).outcome == Outcome::out_of_time);
  CHECK(solve_series(ring(), query, {1.0}, {1e-12, 0, 1e5}).outcome == Outcome::out_of_work);
}

TEST_CASE("a malformed table is refused") {
  const auto with_power = [](const Monomial& power) { return Table(2, {{1, power, {{0, 1}}}}); };
  CHECK_THROWS_AS(with_power({{2, 1}}), std::invalid_argument);
  CHECK_THROWS_AS(with_power({{0, 0}}), std::invalid_argument);
  CHECK_THROWS_AS(with_power({{1, 1}, {0, 1}}), std::invalid_argument);
  CHECK_THROWS_AS(with_power({{0, 1}, {0, 1}}), std::invalid_argument);
  CHECK_THROWS_AS(with_power({{0, kMaxExponent + 1}}), LimitError);
  CHECK_THROWS_AS(Table(1, {{NAN, {}, {{0, 1}}}}), std::invalid_argument);
  CHECK_THROWS_AS(Table(kMaxVariables + 1, {}), LimitError);
}

TEST_CASE("a malformed question is refused") {
  const Table table = support::van_der_pol();
  const Query query = models::second_moment();
  for (const double time : {-1.0, std::nan(""), HUGE_VAL}) {
    CHECK_THROWS_AS(solve_series(table, query, {time}), std::invalid_argument);
    CHECK_THROWS_AS(resolvent_products(table, query, time, {5}), std::invalid_argument);
  }
  CHECK_THROWS_AS(solve_series(table, query, {2.0, 1.0}), std::invalid_argument);
  CHECK_THROWS_AS(solve_series(table, models::element({{2, 1}}, {}), {1.0}), std::invalid_argument);
  CHECK_THROWS_AS(solve_series(table, {query.sources, {}, {2, 0, {1.0}}}, {1.0}),
                  std::invalid_argument);
  for (const std::vector<int>& factors : {std::vector<int>{}, {0}, {5, 4}}) {
    CHECK_THROWS_AS(resolvent_products(table, query, 1, factors), std::invalid_argument);
  }
  const Query too_high = models::element({{0, kMaxExponent - 1}, {1, 1}}, {{0, kMaxExponent}});
  CHECK_THROWS_AS(solve_series(table, too_high, {1e-3}), LimitError);
}
