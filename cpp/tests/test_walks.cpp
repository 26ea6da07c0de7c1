// Walks, and the functions that they compute in vectors.
#include <doctest/doctest.h>

#include <cmath>

#include "koopcore/walks.hpp"
#include "paths/elementary.hpp"

using namespace koopcore;

namespace {

// x gains a Brownian motion, and 1 at each event of rate 2.
Walker jumping_motion() {
  Walker walker;
  walker.begin = {4, {{Operation::scale, 3, 0, 0, 0, 1}}, {3}};
  walker.flow = {
      7, {{Operation::scale_add, 5, 3, 4, 0, 1}, {Operation::scale_add, 6, 5, 0, 0, 1}}, {6}};
  walker.event = {10,
                  {{Operation::scale, 4, 3, 0, 0, 0.5},
                   {Operation::below, 5, 4, 2, 0, 1},
                   {Operation::min, 6, 4, 2, 0, 1},
                   {Operation::scale, 7, 6, 0, 0, 2},
                   {Operation::scale_add, 8, 5, 0, 0, 1},
                   {Operation::constant, 9, 0, 0, 0, 0}},
                  {8, 6, 7, 5, 9}};
  walker.observe = {3, {{Operation::scale, 2, 0, 0, 0, 1}}, {2}};
  walker.noises = 1;
  walker.parts = 2;
  return walker;
}

Course to_one(std::uint64_t paths) { return {{0, 1}, {4}, {1}, {0}, {}, 7, 0, 1, 0, paths}; }

}  // namespace

TEST_CASE("The functions in vectors agree with the library's") {
  for (int k = -3000; k <= 3000; ++k) {
    const double x = 0.2317 * k;
    CHECK(std::abs((detail::vector_exp(x) / std::exp(x)) - 1) < 1e-14);
    CHECK(std::abs(detail::vector_log(std::exp(x)) - x) < 1e-15 * (1 + std::abs(x)));
    CHECK(std::abs(detail::vector_sine(x, 0) - std::sin(x)) < 1e-14);
    CHECK(std::abs(detail::vector_sine(x, 0.5) - std::cos(x)) < 1e-14);
  }
  CHECK(std::isnan(detail::vector_log(-1)));
}

TEST_CASE("A walk has the mean and the variance of its noise and its events") {
  constexpr std::uint64_t kPaths = 5000;
  Course course = to_one(kPaths);
  course.lead = {{0}, {4, 4}, {0.5, 0.5}, {}, {}, {}};
  for (const Simd simd : {Simd::best, Simd::baseline}) {
    Controls controls;
    controls.simd = simd;
    const Sums sums = tally_walks(jumping_motion(), course, {2}, true, controls);
    CHECK(std::abs(sums.values[0] / kPaths) < 0.1);
    CHECK(std::abs((sums.values[1] / kPaths) - 3) < 0.3);
    // Fine and coarse paths share their noise and their events.
    CHECK(sums.values[kStatistics + 1] < 1e-20);
  }
}

TEST_CASE("A walk refuses a course that does not fit it") {
  Course course = to_one(1);
  course.lead = {{0}, {3}, {1}, {}, {}, {}};
  double value = 0;
  CHECK_THROWS_AS(trace_walks(jumping_motion(), course, &value), std::invalid_argument);
}
