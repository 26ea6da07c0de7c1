// Pruning must lose no path, and a proof that there is none must be sound.
#include <doctest/doctest.h>

#include <iterator>

#include "graph/graph.hpp"
#include "support.hpp"

namespace {

using namespace koopcore;
using namespace koopcore::detail;
using support::Exponents;

constexpr int kJumps = 5;

struct Case {
  std::uint32_t variables;
  std::vector<Term> terms;
  Monomial source;
  std::map<Exponents, int> depths;
};

// From eight variables on, the bound also counts hops between them.
Case random_case(std::mt19937& random, int number) {
  const std::uint32_t variables = number % 4 == 3 ? 8 : 1 + support::below(random, 3);
  const std::uint32_t count = variables == 8 ? 18 : 2 + support::below(random, 4);
  Case made{
      variables, support::random_terms(random, variables, count, number % 3 == 0 ? 0 : 1), {}, {}};
  made.source = support::random_monomial(random, variables, 1 + support::below(random, 4));
  made.depths = support::depths(made.terms, support::dense(made.source, variables), kJumps);
  return made;
}

Exponents any_reached(std::mt19937& random, const Case& made) {
  return std::next(made.depths.begin(), support::below(random, made.depths.size()))->first;
}

// For each state on a path of at most kJumps to the target, the length of the shortest one.
std::map<Exponents, int> levels(const Case& made, const Exponents& target) {
  std::map<Exponents, int> distance{{target, 0}};
  std::map<Exponents, int> found{{target, made.depths.at(target)}};
  for (int jumps = 1; jumps <= kJumps; ++jumps) {
    for (const auto& [state, depth] : made.depths) {
      if (depth + jumps > kJumps) continue;
      for (const Exponents& child : support::neighbours(made.terms, state)) {
        const auto known = distance.find(child);
        if (known == distance.end() || known->second != jumps - 1) continue;
        distance.emplace(state, jumps);
        found.emplace(state, depth + jumps);
      }
    }
  }
  return found;
}

std::map<Exponents, int> levels(const Discovery& discovery, const Query& query, Runtime& runtime) {
  const Graph graph = compile(discovery, query, runtime);
  std::map<Exponents, int> found;
  Index next = 0;
  for (const Graph::Level level : graph.levels) {
    for (; next < level.end && level.budget <= kJumps; ++next) {
      Exponents state(discovery.moves().variables);
      for (const Factor factor : discovery.states().factors(graph.stored[next])) {
        state[factor.variable()] = factor.exponent();
      }
      found.emplace(state, level.budget);
    }
  }
  return found;
}

}  // namespace

TEST_CASE("the graph holds just the states on short paths, whether grown at once or in steps") {
  std::mt19937 random(1);
  const Controls controls;
  Runtime runtime(controls);
  for (int number = 0; number < 400; ++number) {
    CAPTURE(number);
    const Case made = random_case(random, number);
    const Exponents target = any_reached(random, made);
    const Table table(made.variables, made.terms);
    const Query query = models::element(made.source, support::sparse(target));
    const std::map<Exponents, int> expected = levels(made, target);

    Discovery at_once(table.moves(), query, runtime);
    at_once.grow(kJumps);
    CHECK(levels(at_once, query, runtime) == expected);

    Discovery in_steps(table.moves(), query, runtime);
    for (int budget = 0; budget <= kJumps; ++budget) in_steps.grow(budget);
    CHECK(levels(in_steps, query, runtime) == expected);
    CHECK(in_steps.states().size() == at_once.states().size());
  }
}

TEST_CASE("the bound never overestimates: a target is found at a budget equal to its distance") {
  std::mt19937 random(2);
  const Controls controls;
  Runtime runtime(controls);
  for (int number = 0; number < 400; ++number) {
    CAPTURE(number);
    const Case made = random_case(random, number);
    const Table table(made.variables, made.terms);
    for (int trial = 0; trial < 8; ++trial) {
      const Exponents target = any_reached(random, made);
      Query query = models::element(made.source, support::sparse(target));
      WorkMeter work;
      CHECK_FALSE(never_joined(table.moves(), query.sources[0], query.targets[0], work));
      if (trial % 2 == 1) {
        query.targets.push_back({{support::random_monomial(random, made.variables, 2), 1.0}});
      }
      Discovery discovery(table.moves(), query, runtime);
      discovery.grow(made.depths.at(target));
      const Index found = discovery.states().find(key_of(support::sparse(target)));
      REQUIRE(found != kNone);
      CHECK(discovery.depth(found) == made.depths.at(target));
    }
  }
}

TEST_CASE("states that a path joins share a residue") {
  std::mt19937 random(3);
  for (int number = 0; number < 200; ++number) {
    CAPTURE(number);
    const Case made = random_case(random, number);
    const Table table(made.variables, made.terms);
    const Lattice& lattice = table.moves().lattice();
    const Lattice::Vector expected = lattice.residue(made.source);
    CHECK(std::all_of(made.depths.begin(), made.depths.end(), [&](const auto& reached) {
      return lattice.residue(support::sparse(reached.first)) == expected;
    }));
  }
}

TEST_CASE("residues tell the classes of a symmetry apart") {
  const Table parity = support::van_der_pol();
  const Table thirds(1, {{1, {{0, 4}}, {{0, 1}}}, {1, {}, {{0, 6}}}});
  const auto same = [](const Table& table, const Monomial& a, const Monomial& b) {
    return table.moves().lattice().residue(a) == table.moves().lattice().residue(b);
  };
  for (std::uint32_t n = 1; n < 8; ++n) {
    CHECK(same(parity, {{0, n}, {1, 1}}, {}) == (n % 2 == 1));
    CHECK(same(thirds, {{0, n}}, {{0, 1}}) == (n % 3 == 1));
  }
}
