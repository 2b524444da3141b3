#pragma once

// Interval arithmetic on the programs of a net.
//
// Rounding keeps order: if x <= y, the double nearest x is at most the double nearest y. So an end
// computed with the very operation that the program uses bounds the program's own result, and no
// outward rounding is needed. The elementary functions keep order to their last digit.

#include "model/program.hpp"

namespace epijump {

/// All that a slot may hold. If it may be NaN, or has no bound that can be found, an end is NaN.
struct Range {
  double low = 0;
  double high = 0;

  [[nodiscard]] bool is_point() const { return low == high; }
  [[nodiscard]] bool is_rate() const { return low >= 0 && high <= math::largest; }
  [[nodiscard]] double width() const { return high - low; }
};

Range range_of_any(Op op, Range a, Range b);

[[gnu::always_inline]] inline Range operator*(Range a, Range b) {
  if (a.low >= 0 && b.low >= 0) return {a.low * b.low, a.high * b.high};
  return range_of_any(Op::Multiply, a, b);
}

[[gnu::always_inline]] inline Range range_of(Op op, Range a, Range b) {
  if (op == Op::Multiply) return a * b;
  if (op == Op::Add) return {a.low + b.low, a.high + b.high};
  if ((op == Op::Divide || op == Op::Share) && a.low >= 0 && b.low > 0)
    return {a.low / b.high, a.high / b.low};
  return range_of_any(op, a, b);
}

/// The same when both operands are one slot, as in x * x.
Range range_of_twice(Op op, Range a);

[[gnu::always_inline]] inline void execute(const Program& program, Range* slots) {
  for (const Instruction& step : program) {
    slots[step.result] = step.a == step.b ? range_of_twice(step.op, slots[step.a])
                                          : range_of(step.op, slots[step.a], slots[step.b]);
  }
}

}  // namespace epijump
