// The generator, and Euler-Maruyama on it.
#include <doctest/doctest.h>

#include <array>
#include <cmath>

#include "paths/normals.hpp"
#include "support.hpp"

using namespace koopcore;
using detail::kBlock;

namespace {

// dx = -x dt + 0.5 dW. The registers are x, t, dt and dW, and then two of its own.
Program decay_step() {
  return {6, {{Operation::scale, 4, 3, 0, 0, 0.5}, {Operation::multiply_add, 5, 0, 2, 4, -1}}, {5}};
}

Program square() { return {3, {{Operation::multiply, 2, 0, 0, 0, 1}}, {2}}; }

Ensemble from_one(std::uint64_t paths) { return {{0, 1}, {10}, {1}, 7, 0, paths}; }

std::array<std::uint32_t, 4> listed(detail::Words w) { return {w.a, w.b, w.c, w.d}; }

}  // namespace

TEST_CASE("Philox gives the known answers of its authors") {
  CHECK(listed(detail::philox({0, 0, 0, 0}, 0, 0)) ==
        listed({0x6627e8d5, 0xe169c58d, 0xbc57ac4c, 0x9b00dbd8}));
  CHECK(listed(detail::philox({0x243f6a88, 0x85a308d3, 0x13198a2e, 0x03707344}, 0xa4093822,
                              0x299f31d0)) ==
        listed({0xd16cfe09, 0x94fdcceb, 0x5001e420, 0x24126ea1}));
}

#ifdef KOOPCORE_X86_DISPATCH
TEST_CASE("the vector generators equal the scalar one") {
  const auto words = [](auto generator) {
    std::array<std::uint32_t, 4 * kBlock> out{};
    generator(0xFEDCBA9876543210U, 0xFFFFFFF0U, 0x100000003U, out.data());
    return out;
  };
  if (__builtin_cpu_supports("avx2")) {
    CHECK(words(detail::four_words_avx2) == words(detail::four_words));
  }
  if (__builtin_cpu_supports("avx512dq")) {
    CHECK(words(detail::four_words_avx512) == words(detail::four_words));
  }
}
#endif

TEST_CASE("the fast Box-Muller transform has the radius of the exact one") {
  for (std::uint32_t radial = 2; radial < 0xF0000000U; radial += (radial / 16) + 1) {
    float x = 0;
    float y = 0;
    detail::box_muller(radial, radial * 0x9E3779B9U, x, y);
    const double exact = std::sqrt(-2 * std::log(std::ldexp((radial >> 1U) + 0.5, -31)));
    CHECK(std::hypot(x, y) == doctest::Approx(exact).epsilon(2e-6));
  }
}

TEST_CASE("the average is that of the paths, and near the scheme's exact one") {
  constexpr std::uint64_t kPaths = 20001;
  std::vector<double> ends(kPaths);
  simulate_paths(decay_step(), 1, from_one(kPaths), ends.data(), support::on_threads(1));
  double sum = 0;
  for (const double x : ends) sum += x * x;
  const Tally tally =
      average_paths(decay_step(), 1, square(), from_one(kPaths), support::on_threads(3)).values[0];
  CHECK(tally.count == kPaths);
  CHECK(tally.mean == doctest::Approx(sum / kPaths).epsilon(1e-12));
  const double left = std::pow(0.81, 10);
  const double exact = left + (0.025 * (1 - left) / 0.19);
  CHECK(std::abs(tally.mean - exact) < 4 * std::sqrt(tally.squares) / kPaths);
}

TEST_CASE("a program that leaves its registers is refused") {
  Program step = decay_step();
  step.instructions[0].a = 6;
  double end = 0;
  CHECK_THROWS_AS(simulate_paths(step, 1, from_one(1), &end), std::invalid_argument);
}
