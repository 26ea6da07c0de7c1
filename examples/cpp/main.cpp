// E[x^2] after T = 1 from 0, for dx = -x dt + 0.5 dW. The generator is -x d + 0.125 d^2.
#include <cstdio>
#include <koopcore/koopcore.hpp>

int main() {
  const koopcore::Monomial one{}, x{{0, 1}}, x2{{0, 2}};
  const koopcore::Table table(1, {{-1.0, x, x}, {0.125, one, x2}});
  const koopcore::Query query{{{{x2, 1.0}}}, {{{one, 1.0}}}, {}};
  const koopcore::Estimate estimate = koopcore::solve_series(table, query, {1.0});
  std::printf("%.6f +- %.0e\n", estimate.values[0], estimate.errors[0]);
  return estimate.outcome == koopcore::Outcome::converged ? 0 : 1;
}
