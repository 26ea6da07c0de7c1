#include "series/ladder.hpp"

#include <algorithm>
#include <cmath>

namespace koopcore::detail {
namespace {

constexpr double kGrowthPerRung = 1.2;
constexpr double kFastestDecay = 0.1;
constexpr double kSlowestDecay = 0.9;
constexpr double kSlowestStep = 0.5;
constexpr double kSafety = 2.5;
constexpr double kLastChange = 1.5;
constexpr double kNoiseMargin = 30;

}  // namespace

std::optional<Ladder> choose_ladder(const Graph& graph, int stride) {
  const int gap = (stride + 1) / 2;
  Ladder ladder{};
  std::size_t found = 0;
  int last_budget = 0;
  for (auto level = graph.levels.rbegin(); level != graph.levels.rend(); ++level) {
    if (found > 0 &&
        (level->budget > last_budget - gap || level->end * kGrowthPerRung > ladder[found - 1])) {
      continue;
    }
    last_budget = level->budget;
    ladder[found++] = level->end;
    if (found == kRungs) return ladder;
  }
  return std::nullopt;
}

// Errors oscillate in sign, so any one change can be small by chance. Each is therefore carried
// forward to the top rung at the observed rate of decay, and the largest counts. What is left to
// come is a geometric series, taken to start half a rung early.
TruncationError truncation_error(const RungValues& values, double noise) {
  constexpr double kUnknown = std::numeric_limits<double>::infinity();
  std::array<double, kRungs - 1> change{};
  for (std::size_t i = 0; i < change.size(); ++i) {
    change[i] = std::abs(values[i] - values[i + 1]);
    if (!std::isfinite(change[i])) return {kUnknown, kUnknown, 1};
  }
  const double recent = std::max(change[0], change[1]);
  const double earlier = std::max(change[2], change[3]);
  if (recent <= kNoiseMargin * noise && earlier <= kNoiseMargin * noise) {
    return {kSafety * recent, kSafety * recent, kSlowestDecay};
  }
  if (recent > earlier) return {kUnknown, kUnknown, 1};
  const auto error_at = [&](double decay) {
    const double envelope = std::max({change[0], change[1] * decay, change[2] * decay * decay});
    // An asymptotic series can level off without notice, so the last change always counts in full.
    return std::max(kSafety * envelope * std::sqrt(decay) / (1 - decay), kLastChange * change[0]);
  };
  const double decay = std::clamp(std::sqrt(recent / earlier), kFastestDecay, kSlowestDecay);
  // At the crest of a slow oscillation the last changes are small, but an earlier step was slow.
  double slowest = decay;
  for (std::size_t i = 1; i + 1 < change.size(); ++i) {
    if (change[i] > slowest * change[i + 1]) {
      slowest = std::max(slowest, std::min(change[i] / change[i + 1], kSlowestStep));
    }
  }
  return {error_at(slowest), error_at(decay), decay};
}

}  // namespace koopcore::detail
