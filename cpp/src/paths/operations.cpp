#include "paths/operations.hpp"

namespace koopcore::detail {
namespace {

// Marsaglia and Tsang's rejection method (ACM TOMS 26, 2000), on a stream that `key` names.
double gamma_number(double shape, double key) {
  if (!std::isfinite(shape) || shape <= 0) return std::numeric_limits<double>::quiet_NaN();
  const auto bits = same_bits<std::uint64_t>(key);
  const double d = (shape < 1 ? shape + 1 : shape) - (1.0 / 3);
  for (std::uint32_t attempt = 0;; ++attempt) {
    const Words w = philox({attempt, 0, 0, 0}, static_cast<std::uint32_t>(bits),
                           static_cast<std::uint32_t>(bits >> 32U));
    float x = 0;
    float unused = 0;
    box_muller(w.a, w.b, x, unused);
    const double root = 1 + (x / std::sqrt(9 * d));
    const double cube = root * root * root;
    if (root > 0 && std::log(uniform(w.c)) < (0.5 * x * x) + (d * (1 - cube + std::log(cube)))) {
      return d * cube * (shape < 1 ? std::pow(uniform(w.d), 1 / shape) : 1);
    }
  }
}

}  // namespace

void validate(const Program& program, std::size_t inputs) {
  const auto known = [&](std::uint32_t place) { return place < program.registers; };
  const auto sound = [&](const Instruction& instruction) {
    return known(std::max({instruction.result, instruction.a, instruction.b, instruction.c})) &&
           instruction.result >= inputs && instruction.result != instruction.a &&
           instruction.result != instruction.b && instruction.result != instruction.c;
  };
  const auto computed = [&](std::uint32_t place) { return known(place) && place >= inputs; };
  if (program.registers < inputs ||
      !std::all_of(program.instructions.begin(), program.instructions.end(), sound) ||
      !std::all_of(program.outputs.begin(), program.outputs.end(), computed)) {
    throw std::invalid_argument("a program uses its registers wrongly");
  }
}

void apply_function(Operation operation, double* __restrict out, const double* a, const double* b) {
  switch (operation) {
    case Operation::power:
      KOOPCORE_EACH(std::pow(a[i] < 0 ? 0 : a[i], b[i]));
    case Operation::exp:
      KOOPCORE_EACH(std::exp(a[i]));
    case Operation::log:
      KOOPCORE_EACH(std::log(a[i]));
    case Operation::sin:
      KOOPCORE_EACH(std::sin(a[i]));
    case Operation::cos:
      KOOPCORE_EACH(std::cos(a[i]));
    case Operation::tan:
      KOOPCORE_EACH(std::tan(a[i]));
    case Operation::sinh:
      KOOPCORE_EACH(std::sinh(a[i]));
    case Operation::cosh:
      KOOPCORE_EACH(std::cosh(a[i]));
    case Operation::tanh:
      KOOPCORE_EACH(std::tanh(a[i]));
    case Operation::asin:
      KOOPCORE_EACH(std::asin(a[i]));
    case Operation::acos:
      KOOPCORE_EACH(std::acos(a[i]));
    case Operation::atan:
      KOOPCORE_EACH(std::atan(a[i]));
    case Operation::gamma:
      KOOPCORE_EACH(gamma_number(a[i], b[i]));
    default:
      KOOPCORE_EACH(std::erf(a[i]));
  }
}

// Zero, or else exponential, with the same mean and variance.
void feller_near_zero(double* __restrict out, const double* mean, const double* variance,
                      const double* normal) {
  for (std::size_t i = 0; i < kBlock; ++i) {
    const double square = mean[i] * mean[i];
    const bool is_near_zero = mean[i] > 0 && variance[i] > kNearZero * square;
    if (!is_near_zero) continue;
    const double positive = 2 * square / (variance[i] + square);
    const double tail = std::erfc(normal[i] * std::sqrt(0.5)) / 2;
    out[i] = tail < positive ? mean[i] / positive * std::log(positive / tail) : 0;
  }
}

}  // namespace koopcore::detail
