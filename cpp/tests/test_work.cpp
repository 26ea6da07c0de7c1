// The limit on work.
#include <doctest/doctest.h>

#include <cmath>

#include "support.hpp"

using namespace koopcore;
using support::on_threads;

namespace {

// Each of 12 variables drives every other, so the search dwarfs the sweeps. The target is so far
// off that one step of the search would fill any memory.
Table dense_table() {
  std::vector<Term> terms;
  for (std::uint32_t i = 0; i < 12; ++i) {
    terms.push_back({0.5, {}, {{i, 1}}});
    for (std::uint32_t j = 0; j < 12; ++j) terms.push_back({0.1, {{j, 2}}, {{i, 1}}});
  }
  return {12, terms};
}

Query square(std::uint32_t degree) {
  Query query;
  for (std::uint32_t n = 1; n <= degree; ++n) query.sources.push_back({{{{n % 2, n}}, 1.0}});
  query.targets = query.sources;
  return query;
}

}  // namespace

TEST_CASE("the limit on work stops the search for states") {
  Controls controls;
  controls.memory_bytes = 20'000'000;
  const Query query = models::element({{0, 40}}, {});
  const Estimate found = solve_series(dense_table(), query, {1.0}, {1e-6, 0, 1e6}, controls);
  CHECK(found.outcome == Outcome::out_of_work);
  CHECK(found.statistics.work == 1e6);
  CHECK(std::isinf(found.errors[0]));
  CHECK(solve_series(dense_table(), query, {1.0}, {1e-6, 0}, controls).outcome ==
        Outcome::out_of_memory);
}

TEST_CASE("the work that a call reports is just what it needs, on any number of threads") {
  const auto check = [](const Table& table, const Query& query, double time) {
    const Estimate full = solve_series(table, query, {time}, {1e-8, 1e-9}, on_threads(1));
    REQUIRE(full.outcome == Outcome::converged);
    const double work = full.statistics.work;
    const auto within = [&](double limit, int threads) {
      return solve_series(table, query, {time}, {1e-8, 1e-9, limit}, on_threads(threads));
    };
    const Estimate enough = within(work, 3);
    CHECK(enough.outcome == Outcome::converged);
    CHECK(enough.values == full.values);
    for (const double limit : {0.0, work / 10, work / 2, work - 1}) {
      const Estimate alone = within(limit, 1);
      CHECK(alone.outcome == Outcome::out_of_work);
      CHECK(within(limit, 3).errors == alone.errors);
    }
  };
  check({20, models::oscillator_ring(10)}, models::second_moment(), 0.5);
  check(support::van_der_pol(), square(8), 0.3);
  // The second target lies outside the first graphs, and gets a solve of its own.
  Query far = models::second_moment();
  far.targets.push_back({{{{0, 60}}, 1.0}});
  check(support::van_der_pol(), far, 0.1);
}

TEST_CASE("running out of work keeps the estimate so far") {
  const auto solve = [](double limit) {
    return solve_series(support::van_der_pol(), models::second_moment(), {1.0}, {1e-10, 0, limit});
  };
  const Estimate found = solve(solve(HUGE_VAL).statistics.work - 1);
  CHECK(found.outcome == Outcome::out_of_work);
  CHECK(found.errors[0] < 1e-4);
  CHECK(std::abs(found.values[0] - 0.303893996829097) <= found.errors[0]);
}
