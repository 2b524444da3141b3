#include "gradient/derivatives.hpp"

#include "math/log_masses.hpp"

namespace epijump::gradient {
namespace {

using Kind = Node::Kind;

constexpr double steepest = 1e300;
constexpr std::size_t most_waiting = 6;  // summands of an adjoint, each of which takes up memory

/// The derivatives of a function's result by its two operands. The second is 0 if it has one.
struct Slopes {
  Value by_a;
  Value by_b{by_a.graph, zero};
};

Slopes slopes_of(Op op, Value a, Value b, Value result, bool careful) {
  switch (op) {
    case Op::Divide:
    case Op::Share: {
      Value reciprocal = apply(op, 1, b);
      if (careful) reciprocal = min(reciprocal, steepest);
      return {reciprocal, -1 * (result * reciprocal)};
    }
    case Op::Gate: return {0 * a, gate(a, 1)};
    case Op::Min: return {less(result, b), apply(Op::LessEqual, b, result)};
    case Op::Max: return {less(b, result), apply(Op::LessEqual, result, b)};
    case Op::Abs: return {less(0, a) - less(a, 0)};
    case Op::Sqrt: return {share(0.5, result)};
    case Op::Exp: return {result};
    case Op::Log: return {1 / a};
    case Op::Log2: return {std::numbers::log2e / a};
    case Op::Log10: return {std::numbers::log10e / a};
    case Op::Escape: return {1 / (1 - a)};
    case Op::Power: {
      // At a = 0 an infinite slope counts as none, as does that of the root.
      const Value slope = gate(a, result / a) + apply(Op::Equal, a, 0) * apply(Op::Equal, b, 1);
      return {b * slope, result * log(a)};
    }
    case Op::Modulo: return {a.graph->value(one), (result - a) / b};
    case Op::Cos: return {-1 * apply(Op::Sin, a)};
    case Op::Sin: return {apply(Op::Cos, a)};
    case Op::Tanh: return {1 - result * result};
    case Op::Atan: return {1 / (1 + a * a)};
    default: return {0 * a};
  }
}

Slopes slopes_of(Special function, Value a, Value b, Value result) {
  // The normal density, over the probability whose logarithm is the result.
  const auto relative = [&](Value z) { return exp(-0.5 * (z * z + math::log_two_pi) - result); };
  switch (function) {
    case Special::Stirling: return {apply(Special::StirlingSlope, a)};
    case Special::LogNormalTail: return {-1 * relative(a)};
    case Special::LogNormalInterval: {
      const Value high = relative(a + 0.5 * b);
      const Value low = relative(a - 0.5 * b);
      return {high - low, 0.5 * (high + low)};
    }
    case Special::GammaShare: {
      const Value power = a * log(b / a) + (a - b) - apply(Special::Stirling, a);
      return {a.graph->apply(Special::GammaShareByShape, a, b),
              share(exp(power + 0.5 * (log(a) - math::log_two_pi)), b)};
    }
    default: return {0 * a};
  }
}

/// For each operand `a` that is not known, weight * b is the derivative by it. Not for a Product.
void find_edges(Graph& graph, Id id, bool careful, std::vector<Summand>& edges) {
  edges.clear();
  const auto add = [&](double weight, Id operand, Id factor) {
    if (!graph.is_constant(operand) && factor != zero) edges.push_back({weight, operand, factor});
  };
  for (const auto [weight, a, b] : graph.summands(id)) {
    add(weight, a, b);
    add(weight, b, a);
  }
  const Node node = graph[id];
  if (node.kind != Kind::Operation && node.kind != Kind::Special) return;
  const Value a = graph.value(node.a);
  const Value b = graph.value(node.b);
  const Slopes slopes =
      node.kind == Kind::Operation
          ? slopes_of(static_cast<Op>(node.function), a, b, graph.value(id), careful)
          : slopes_of(static_cast<Special>(node.function), a, b, graph.value(id));
  add(1, node.a, slopes.by_a.id);
  add(1, node.b, slopes.by_b.id);
}

}  // namespace

std::vector<Paired> adjoints(Graph& graph, std::span<const Paired> seeds, bool careful) {
  std::vector<std::vector<Summand>> waiting(graph.size());
  const auto add = [&](Id id, Summand summand) {
    if (waiting[id].size() == most_waiting) waiting[id] = {{1, graph.sum(waiting[id]).id}};
    waiting[id].push_back(summand);
  };
  for (const auto [id, value] : seeds) add(id, {1, value});
  std::vector<Paired> found;
  std::vector<Summand> edges;
  for (auto id = static_cast<Id>(waiting.size()); id-- > 0;) {
    if (waiting[id].empty()) continue;
    const Value adjoint = graph.sum(std::exchange(waiting[id], {}));
    if (adjoint.id == zero) continue;
    const Node node = graph[id];
    if (node.kind == Kind::Input) found.push_back({id, adjoint.id});
    if (node.kind == Kind::Product) add(node.a, {1, graph.product(node.first ^ 1U, adjoint).id});
    find_edges(graph, id, careful, edges);
    for (const auto [weight, operand, factor] : edges) add(operand, {weight, adjoint.id, factor});
  }
  return found;
}

std::vector<Id> tangents(Graph& graph, std::span<const Id> outputs, std::int32_t offset,
                         bool careful) {
  const std::vector<bool> needed = graph.needed_by(outputs);
  std::vector<Id> tangent(needed.size(), zero);
  std::vector<Summand> edges;
  std::vector<std::int32_t> scalars(graph.patches());
  for (Id id = 0; id < needed.size(); ++id) {
    if (!needed[id]) continue;
    const Node node = graph[id];
    if (node.kind == Kind::Input) {
      for (std::size_t patch = 0; patch < scalars.size(); ++patch)
        scalars[patch] = graph.scalar(id, patch) < 0 ? -1 : graph.scalar(id, patch) + offset;
      tangent[id] = graph.input(scalars).id;
    } else if (node.kind == Kind::Product) {
      tangent[id] = graph.product(node.first, graph.value(tangent[node.a])).id;
    } else {
      find_edges(graph, id, careful, edges);
      for (Summand& edge : edges) edge.a = tangent[edge.a];
      tangent[id] = graph.sum(edges).id;
    }
  }
  std::vector<Id> found(outputs.size());
  std::ranges::transform(outputs, found.begin(), [&](Id output) { return tangent[output]; });
  return found;
}

}  // namespace epijump::gradient
