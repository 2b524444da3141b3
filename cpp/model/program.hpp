#pragma once

#include <cstdint>
#include <vector>

#include "math/elementary.hpp"

namespace epijump {

/// The index of one value in a patch's array of doubles: a count, a parameter or a subexpression.
using Slot = std::uint32_t;

/// Truth is 1 or 0. Operations with one operand ignore the second.
enum class Op : std::uint8_t {
  Add,
  Subtract,
  Multiply,
  Divide,
  Share,  // a / b, or 0 unless b > 0
  Gate,   // b, or 0 where a is 0
  Min,
  Max,
  Less,
  LessEqual,
  Equal,
  Abs,
  Floor,
  Sqrt,
  Exp,
  Log,
  Escape,  // -ln(1 - a)
  Power,
  Modulo,
  Cos,
  Sin,
  CosMin,  // the least cosine over [a, b]; likewise the next three
  CosMax,
  SinMin,
  SinMax,
  Tanh,
  Atan,
  Log2,  // exact at whole powers, as is the next
  Log10,
};

struct Instruction {
  Op op;
  Slot result;
  Slot a;
  Slot b;
};

/// Straight-line code in which every result has a slot of its own.
using Program = std::vector<Instruction>;

double apply_slow(Op op, double a, double b);

[[gnu::always_inline]] inline double apply(Op op, double a, double b) {
  switch (op) {
    case Op::Add: return a + b;
    case Op::Subtract: return a - b;
    case Op::Multiply: return a * b;
    case Op::Divide: return a / b;
    case Op::Share: return b > 0 ? a / b : 0;
    case Op::Gate: return a == 0 ? 0 : b;
    case Op::Min: return math::lesser(a, b);
    case Op::Max: return math::greater(a, b);
    case Op::Less: return a < b ? 1 : 0;
    case Op::LessEqual: return a <= b ? 1 : 0;
    case Op::Equal: return a == b ? 1 : 0;
    case Op::Escape: return math::escape_hazard(a);
    default: return apply_slow(op, a, b);
  }
}

[[gnu::always_inline]] inline void execute(const Program& program, double* slots) {
  for (const Instruction& step : program) {
    slots[step.result] = apply(step.op, slots[step.a], slots[step.b]);
  }
}

}  // namespace epijump
