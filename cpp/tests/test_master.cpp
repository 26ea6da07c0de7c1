// The master equation and its elimination, against Poisson's law and a chain's closed forms.
#include <doctest/doctest.h>

#include <cmath>
#include <numeric>

#include "koopcore/master.hpp"

using namespace koopcore;

namespace {

const Blend& steady() {
  static const Blend blend{{0.0, 1.0}};
  return blend;
}

// Arrivals at a constant rate, and departures at the rate of the count.
Network queue(double arrivals, double fault = 0) {
  const Program rates{6,
                      {{Operation::constant, 2, 0, 0, 0, arrivals},
                       {Operation::scale, 3, 0, 0, 0, 1},
                       {Operation::constant, 4, 0, 0, 0, 0},
                       {Operation::constant, 5, 0, 0, 0, fault}},
                      {2, 3, 4, 4, 5}};
  return {1, {1, -1}, rates};
}

}  // namespace

TEST_CASE("each probability is a lower bound, and what is missing is counted") {
  MasterEquation equation(queue(500));
  equation.seed({0}, {1}, steady());
  Stretch stretch;
  stretch.duration = stretch.horizon = 3;
  stretch.allowed = 1e-7;
  const Passage passage = equation.advance(stretch);
  const Snapshot found = equation.snapshot(false);
  const double mean = -500 * std::expm1(-3);
  for (std::size_t i = 0; i < found.mass.size(); ++i) {
    const double n = found.states[i];
    const double truth = std::exp((n * std::log(mean)) - mean - std::lgamma(n + 1));
    CHECK(found.mass[i] <= truth * (1 + 1e-9));
  }
  const double total = std::accumulate(found.mass.begin(), found.mass.end(), 0.0);
  CHECK(1 - total <= passage.lost + 1e-12);
  CHECK(passage.lost < 1e-5);
  CHECK(found.mass.size() < 500);
}

TEST_CASE("a graph grows by the count that is asked for, and stops at its limits") {
  MasterEquation equation(queue(500));
  equation.seed({0}, {1}, steady());
  equation.grow({0, 1}, 100);
  CHECK(equation.size() == 102);
  CHECK(equation.snapshot(true).rates[0] == 500);
  Stretch stretch;
  stretch.duration = 1;
  stretch.allowed = 1e-7;
  stretch.most_states = 50;
  CHECK(equation.advance(stretch).ending == Ending::too_large);
  stretch.stiff_products = 10;
  CHECK(equation.advance(stretch).ending == Ending::stiff);
}

TEST_CASE("an invalid network is refused") {
  MasterEquation equation(queue(1, 1));
  CHECK_THROWS_AS(equation.seed({0}, {1}, steady()), InvalidState);
  CHECK_THROWS_AS(equation.seed({0.5}, {1}, steady()), std::invalid_argument);
  CHECK_THROWS_AS(MasterEquation(Network{1, {1}, {}}), std::invalid_argument);
}

TEST_CASE("elimination keeps the digits of a time of 2^300") {
  // Up at the rate 1 and down at 2, until the top is passed.
  constexpr std::int32_t kStates = 300;
  Chain chain{{0}, {}, {}, {}, {}};
  for (std::int32_t i = 0; i < kStates; ++i) {
    for (const std::int32_t j : {i - 1, i + 1}) {
      if (j < 0 || j == kStates) continue;
      chain.targets.push_back(j);
      chain.rates.push_back(j < i ? 2 : 1);
    }
    chain.first.push_back(static_cast<std::int32_t>(chain.targets.size()));
    chain.leaving.push_back(i + 1 == kStates ? 1 : 0);
    chain.places.push_back(i);
  }
  const ChainFactors factors(chain, 1e9);
  std::vector<double> waits(kStates, 1);
  std::vector<double> times(kStates);
  times[0] = 1;
  factors.backward(waits.data());
  factors.forward(times.data());
  const auto truth = doctest::Approx(std::ldexp(1, kStates + 1)).epsilon(1e-12);
  CHECK(waits[0] == truth);
  CHECK(std::accumulate(times.begin(), times.end(), 0.0) == truth);
  CHECK_THROWS_AS(ChainFactors(chain, 10), LimitError);
}
