#include <doctest/doctest.h>

#include <cmath>
#include <numeric>

#include "baseline.hpp"
#include "support.hpp"

using namespace koopcore;

TEST_CASE("every product equals that of the unpruned hash map, at every vector width") {
  const baseline::HashMapResolvent plain(models::oscillator_ring(1));
  std::vector<int> factors(21);
  std::iota(factors.begin(), factors.end(), 4);
  std::vector<double> expected(factors.size());
  for (std::size_t i = 0; i < factors.size(); ++i) {
    expected[i] = plain.product({2, 0}, 1.0, factors[i], false);
  }
  for (const Simd simd : {Simd::best, Simd::avx512, Simd::avx2, Simd::baseline, Simd::scalar}) {
    Controls controls;
    controls.simd = simd;
    const ResolventProducts found =
        resolvent_products(support::van_der_pol(), models::second_moment(), 1.0, factors, controls);
    for (std::size_t i = 0; i < factors.size(); ++i) {
      CHECK(std::abs(found.values[i] - expected[i]) < 1e-13);
    }
  }
}

TEST_CASE("the paper's element has its known product at M = 50") {
  const ResolventProducts found =
      resolvent_products(support::van_der_pol(), models::second_moment(), 1.0, {50});
  CHECK(std::abs(found.values[0] - 0.311408814581) < 1e-12);
}

TEST_CASE("a diagonal element is a power of one resolvent") {
  const ResolventProducts found = resolvent_products(
      support::ornstein_uhlenbeck(), models::element({{0, 3}}, {{0, 3}}), 0.5, {1, 7});
  CHECK(std::abs(found.values[0] - 0.4) < 1e-15);
  CHECK(std::abs(found.values[1] - std::pow(1 + (1.5 / 7), -7)) < 1e-15);
}

TEST_CASE("a pole spoils only its own product") {
  const Table growth(1, {{1, {{0, 1}}, {{0, 1}}}});
  const ResolventProducts found =
      resolvent_products(growth, models::element({{0, 1}}, {{0, 1}}), 2.0, {1, 2, 4});
  CHECK(std::isnan(found.values[0]));
  CHECK(std::isnan(found.values[1]));
  CHECK(std::abs(found.values[2] - 16) < 1e-13);
}

TEST_CASE("a target too far for M is told from one that no path reaches") {
  const auto out_of_reach = [](std::uint32_t exponent) -> bool {
    const Query query = models::element({{0, exponent}}, {});
    return resolvent_products(support::van_der_pol(), query, 0.1, {5}).out_of_reach[0];
  };
  CHECK_FALSE(out_of_reach(10));
  CHECK(out_of_reach(12));
  CHECK_FALSE(out_of_reach(13));
}
