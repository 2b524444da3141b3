#include "posterior/formulas.hpp"

#include <algorithm>
#include <ranges>
#include <utility>

namespace epijump::posterior {
namespace {

/// By each operand. An operation that only jumps has none.
std::pair<double, double> partials(Op op, double a, double b, double result) {
  using Pair = std::pair<double, double>;
  switch (op) {
    case Op::Add: return {1, 1};
    case Op::Subtract: return {1, -1};
    case Op::Multiply: return {b, a};
    case Op::Divide: return {1 / b, -result / b};
    case Op::Share: return b > 0 ? Pair(1 / b, -result / b) : Pair();
    case Op::Gate: return {0, a == 0 ? 0 : 1};
    case Op::Min:
    case Op::Max: return result == a ? Pair(1, 0) : Pair(0, 1);
    case Op::Abs: return {a < 0 ? -1 : 1, 0};
    case Op::Sqrt: return {result > 0 ? 0.5 / result : 0, 0};
    case Op::Exp: return {result, 0};
    case Op::Log: return {1 / a, 0};
    case Op::Log2: return {std::numbers::log2e / a, 0};
    case Op::Log10: return {std::numbers::log10e / a, 0};
    case Op::Escape: return {1 / (1 - a), 0};
    case Op::Power: return {b * math::pow(a, b - 1), a > 0 ? result * math::log(a) : 0};
    case Op::Modulo: return {1, -std::floor(a / b)};
    case Op::Cos: return {-math::sin(a), 0};
    case Op::Sin: return {math::cos(a), 0};
    case Op::Tanh: return {1 - result * result, 0};
    case Op::Atan: return {1 / (1 + a * a), 0};
    default: return {};
  }
}

}  // namespace

void Formulas::evaluate(View inputs, std::span<double> results) {
  std::ranges::copy(inputs, slots.begin());
  execute(program, slots.data());
  for (std::size_t at = 0; at < outputs.size(); ++at) results[at] = slots[outputs[at]];
}

void Formulas::pull_back(View weights, std::span<double> by_inputs) {
  adjoints.assign(slots.size(), 0);
  for (std::size_t at = 0; at < outputs.size(); ++at) adjoints[outputs[at]] += weights[at];
  for (const auto& [op, result, a, b] : std::views::reverse(program)) {
    const double adjoint = adjoints[result];
    if (adjoint == 0) continue;
    const auto [by_a, by_b] = partials(op, slots[a], slots[b], slots[result]);
    adjoints[a] += adjoint * by_a;
    adjoints[b] += adjoint * by_b;
  }
  add_multiple(by_inputs, 1, View(adjoints).first(by_inputs.size()));
}

double Curve::add(View point, std::span<double> gradient) const {
  double sum = 0;
  for (const Slot input : inputs) {
    const double x = point[input];
    if (!(x >= knots.front() && x < knots.back())) return -math::infinity;
    const auto at =
        static_cast<std::size_t>(std::ranges::upper_bound(knots, x) - knots.begin()) - 1;
    const double width = knots[at + 1] - knots[at];
    const double share = (x - knots[at]) / width;
    const double chord = (heights[at + 1] - heights[at]) / width;
    const double square = 3 * chord - 2 * slopes[at] - slopes[at + 1];
    const double cube = slopes[at] + slopes[at + 1] - 2 * chord;
    sum += heights[at] + width * share * (slopes[at] + share * (square + share * cube));
    gradient[input] += slopes[at] + share * (2 * square + 3 * share * cube);
  }
  return sum;
}

}  // namespace epijump::posterior
