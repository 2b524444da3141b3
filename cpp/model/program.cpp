#include "model/program.hpp"

#include <algorithm>

namespace epijump {
namespace {

/// Whether [from, to] holds an angle that is `turn` plus a whole number of full turns.
bool passes(double from, double to, double turn) {
  return from < to && std::floor(to / math::two_pi - turn) >= from / math::two_pi - turn;
}

double log_to_base(double x, double base) {
  const double ratio = math::log(x) / math::log(base);
  const double whole = std::nearbyint(ratio);
  if (!(std::abs(ratio - whole) < 1e-12)) return ratio;
  const double power = std::pow(base, whole);
  if (x == power) return whole;
  // Rounding must not put the result on the wrong side of the whole number.
  return x > power ? std::max(ratio, whole) : std::min(ratio, whole);
}

/// Rounding can carry the rest outside its period: 1.7 - 0.1 * 17 is negative.
double modulo(double a, double b) {
  const double cycles = a / b;
  const bool underflows = cycles == 0 && a != 0 && std::signbit(cycles);
  const double rest = a - b * (underflows ? -1 : std::floor(cycles));
  return std::isfinite(rest) ? std::clamp(rest, std::min(b, 0.0), std::max(b, 0.0)) : rest;
}

}  // namespace

double apply_slow(Op op, double a, double b) {
  switch (op) {
    case Op::Abs: return std::abs(a);
    case Op::Floor: return std::floor(a);
    case Op::Sqrt: return std::sqrt(a);
    case Op::Exp: return math::exp(a);
    case Op::Log: return math::log(a);
    case Op::Power: return math::pow(a, b);
    case Op::Modulo: return modulo(a, b);
    case Op::Cos: return math::cos(a);
    case Op::Sin: return math::sin(a);
    case Op::CosMin: return passes(a, b, 0.5) ? -1 : math::lesser(math::cos(a), math::cos(b));
    case Op::CosMax: return passes(a, b, 0) ? 1 : math::greater(math::cos(a), math::cos(b));
    case Op::SinMin: return passes(a, b, 0.75) ? -1 : math::lesser(math::sin(a), math::sin(b));
    case Op::SinMax: return passes(a, b, 0.25) ? 1 : math::greater(math::sin(a), math::sin(b));
    case Op::Tanh: return std::tanh(a);
    case Op::Atan: return std::atan(a);
    case Op::Log2: return log_to_base(a, 2);
    case Op::Log10: return log_to_base(a, 10);
    default: return math::not_a_number;
  }
}

}  // namespace epijump
