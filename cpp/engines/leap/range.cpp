#include "engines/leap/range.hpp"

namespace epijump {
namespace {

constexpr Range unknown{math::not_a_number, math::not_a_number};
constexpr Range either_truth{0, 1};

bool known(Range a) { return a.low <= a.high; }
bool holds_zero(Range a) { return a.low <= 0 && a.high >= 0; }
Range point(double value) { return {value, value}; }

Range hull(Range a, Range b) { return {math::lesser(a.low, b.low), math::greater(a.high, b.high)}; }

/// For an operation that is monotonic in each operand while the other is fixed.
Range corners(Op op, Range a, Range b) {
  const auto side = [&](double x) {
    return hull(point(apply(op, x, b.low)), point(apply(op, x, b.high)));
  };
  return hull(side(a.low), side(a.high));
}

Range magnitude(Range a) {
  const Range ends = hull(point(std::abs(a.low)), point(std::abs(a.high)));
  return {holds_zero(a) ? 0 : ends.low, ends.high};
}

Range truth(bool surely, bool surely_not) {
  if (surely || surely_not) return point(surely ? 1 : 0);
  return either_truth;
}

Range gate(Range condition, Range value) {
  if (condition.low == 0 && condition.high == 0) return {};
  return known(condition) && !holds_zero(condition) ? value : hull({}, value);
}

Range share(Range a, Range b) {
  if (!known(b)) return unknown;
  if (b.high <= 0 || (a.low == 0 && a.high == 0)) return {};
  return b.low > 0 ? corners(Op::Divide, a, b) : unknown;
}

/// Zero times infinity is NaN, and the zero need not be at a corner.
Range product(Range a, Range b) {
  const auto unbounded = [](Range x) { return std::isinf(x.low) || std::isinf(x.high); };
  if ((holds_zero(a) && unbounded(b)) || (holds_zero(b) && unbounded(a))) return unknown;
  return corners(Op::Multiply, a, b);
}

Range power(Range base, Range exponent) {
  if (base.low >= 0) return corners(Op::Power, base, exponent);
  // A negative base has only whole powers, which are monotonic on each side of zero.
  if (!exponent.is_point() || exponent.low != std::floor(exponent.low)) return unknown;
  const Range ends = corners(Op::Power, base, exponent);
  if (!holds_zero(base)) return ends;
  return exponent.low < 0 ? unknown : hull(ends, point(math::pow(0, exponent.low)));
}

Range modulo(Range a, Range b) {
  if (holds_zero(b)) return unknown;
  const Range cycles = corners(Op::Divide, a, b);
  if (!std::isfinite(cycles.width())) return unknown;
  if (std::floor(cycles.low) == std::floor(cycles.high)) return corners(Op::Modulo, a, b);
  return hull({}, b);
}

Range wave(Op least, Op most, Range angle) {
  if (!std::isfinite(angle.width())) return unknown;
  return {apply(least, angle.low, angle.high), apply(most, angle.low, angle.high)};
}

/// For operands that are surely numbers.
Range range_of_numbers(Op op, Range a, Range b) {
  switch (op) {
    case Op::Add: return {a.low + b.low, a.high + b.high};
    case Op::Subtract: return {a.low - b.high, a.high - b.low};
    case Op::Multiply: return product(a, b);
    case Op::Divide: return holds_zero(b) ? unknown : corners(op, a, b);
    case Op::Less: return truth(a.high < b.low, a.low >= b.high);
    case Op::LessEqual: return truth(a.high <= b.low, a.low > b.high);
    case Op::Equal: return truth(false, a.high < b.low || b.high < a.low);
    case Op::Abs: return magnitude(a);
    case Op::Power: return power(a, b);
    case Op::Modulo: return modulo(a, b);
    case Op::Cos: return wave(Op::CosMin, Op::CosMax, a);
    case Op::Sin: return wave(Op::SinMin, Op::SinMax, a);
    case Op::Min:
    case Op::Max:
    case Op::Floor:
    case Op::Sqrt:
    case Op::Exp:
    case Op::Log:
    case Op::Escape:
    case Op::Tanh:
    case Op::Atan:
    case Op::Log2:
    case Op::Log10: return {apply(op, a.low, b.low), apply(op, a.high, b.high)};  // these rise
    default: return unknown;
  }
}

bool compares(Op op) { return op == Op::Less || op == Op::LessEqual || op == Op::Equal; }

}  // namespace

Range range_of_any(Op op, Range a, Range b) {
  if (a.is_point() && b.is_point()) return point(apply(op, a.low, b.low));
  if (op == Op::Gate) return gate(a, b);
  if (op == Op::Share) return share(a, b);
  if (known(a) && known(b)) return range_of_numbers(op, a, b);
  return compares(op) ? either_truth : unknown;
}

Range range_of_twice(Op op, Range a) {
  if (op == Op::Multiply) return magnitude(a) * magnitude(a);
  if ((op == Op::Subtract || compares(op)) && std::isfinite(a.width()))
    return point(apply(op, 0, 0));
  return range_of_any(op, a, a);
}

}  // namespace epijump
