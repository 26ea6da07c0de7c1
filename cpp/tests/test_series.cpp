#include <doctest/doctest.h>

#include <cmath>

#include "support.hpp"

using namespace koopcore;

namespace {

void check(const Estimate& found, std::size_t place, double truth, double uncertainty = 0) {
  REQUIRE(found.outcome == Outcome::converged);
  CHECK(std::abs(found.values[place] - truth) <= found.errors[place] + uncertainty);
}

}  // namespace

TEST_CASE("the paper's element meets each tolerance, at every vector width") {
  for (const Simd simd : {Simd::best, Simd::avx512, Simd::avx2, Simd::baseline, Simd::scalar}) {
    for (const double rtol : {1e-3, 1e-6, 1e-10}) {
      Controls controls;
      controls.simd = simd;
      const Estimate found =
          solve_series(support::van_der_pol(), models::second_moment(), {1.0}, {rtol, 0}, controls);
      check(found, 0, 0.303893996829097, 1e-14);
      CHECK(found.errors[0] <= rtol * found.values[0]);
    }
  }
}

TEST_CASE("the Ornstein-Uhlenbeck variance is right at several times") {
  const std::vector<double> times{0, 1e-3, 0.1, 1, 30};
  const Estimate found =
      solve_series(support::ornstein_uhlenbeck(), models::second_moment(), times);
  for (std::size_t i = 0; i < times.size(); ++i) check(found, i, -std::expm1(-2 * times[i]) / 8);
}

TEST_CASE("starting points are read out along the logistic curve") {
  const Table logistic(1, {{1, {{0, 1}}, {{0, 1}}}, {-1, {{0, 2}}, {{0, 1}}}});
  const Query query{{{{{{0, 1}}, 1.0}}}, {}, {3, 0, {-0.2, 0.1, 0.4}}};
  const Estimate found = solve_series(logistic, query, {0.5});
  for (std::size_t i = 0; i < 3; ++i) {
    check(found, i, 1 / (1 + (((1 / query.starts.values[i]) - 1) * std::exp(-0.5))));
  }
}

TEST_CASE("terms may have order 0 or 3") {
  // Feynman-Kac: E exp(-integral of W^2 / 2) = cosh(T)^(-1/2).
  const Table killed(1, {{0.5, {}, {{0, 2}}}, {-0.5, {{0, 2}}, {}}});
  check(solve_series(killed, models::element({}, {}), {0.5}), 0, 1 / std::sqrt(std::cosh(0.5)));
  const Table airy(1, {{1, {}, {{0, 3}}}});
  check(solve_series(airy, models::element({{0, 6}}, {}), {0.5}), 0, 720 * 0.25 / 2);
}

TEST_CASE("models in many variables match their reference values") {
  const Table ring(100, models::oscillator_ring(50));
  check(solve_series(ring, models::second_moment(), {0.5}), 0, 0.118048266488, 2e-12);
  const Table lorenz(40, models::lorenz96(40));
  check(solve_series(lorenz, models::second_moment(), {0.1}, {1e-4, 0}), 0, 0.031112899734, 2e-12);
}

TEST_CASE("an unreachable target is exactly zero") {
  const Estimate found =
      solve_series(support::van_der_pol(), models::element({{1, 2}}, {{0, 1}}), {5.0});
  check(found, 0, 0);
  CHECK(found.errors[0] == 0);
}

TEST_CASE("a diverging series is not reported as converged") {
  const Estimate found =
      solve_series(support::van_der_pol(), models::second_moment(), {3.0}, {1e-6, 1e-9, 2e7});
  CHECK(found.outcome != Outcome::converged);
}

TEST_CASE("a closed system lists its generator, and an open one has none") {
  const Query query = models::second_moment();
  const ClosedSystem system =
      closed_system(support::ornstein_uhlenbeck(), query, 10).value_or(ClosedSystem{});
  std::map<std::pair<Monomial, Monomial>, double> rates;
  for (std::size_t e = 0; e < system.rates.size(); ++e) {
    if (system.rates[e] == 0) continue;
    rates[{system.states[system.from[e]], system.states[system.to[e]]}] += system.rates[e];
  }
  const Monomial square{{0, 2}};
  CHECK(rates == decltype(rates){{{square, square}, -2}, {{square, {}}, 0.25}});
  CHECK_FALSE(closed_system(support::ornstein_uhlenbeck(), query, 1).has_value());
  CHECK_FALSE(closed_system(support::van_der_pol(), query, 1000).has_value());
}
