#include "posterior/nuts.hpp"

#include <optional>
#include <utility>

#include "random/variates.hpp"

namespace epijump::posterior {
namespace {

constexpr double most_energy_error = 1000;

/// A stretch of the path, in the order in which it was made.
struct Tree {
  Phase chosen;
  double log_weight = 0;
  Vector first, last, sum;  // of its momenta
};

double energy_of(const Phase& phase) {
  return 0.5 * dot(phase.momentum, phase.momentum) - phase.height;
}

Tree leaf(const Phase& phase, double log_weight) {
  return {phase, log_weight, phase.momentum, phase.momentum, phase.momentum};
}

/// Whether the stretch whose momenta add up to a + b has turned at either end.
bool has_turned(View first, View last, View a, View b) {
  return dot(first, a) + dot(first, b) <= 0 || dot(last, a) + dot(last, b) <= 0;
}

struct Path {
  Density& density;
  View strides;
  Generator& random;
  double energy;
  Transition made;

  void leapfrog(Phase& edge, double direction) {
    for (std::size_t at = 0; at < strides.size(); ++at) {
      edge.momentum[at] += 0.5 * direction * strides[at] * edge.gradient[at];
      edge.position[at] += direction * strides[at] * edge.momentum[at];
    }
    edge.height = density(edge.position, edge.gradient);
    for (std::size_t at = 0; at < strides.size(); ++at)
      edge.momentum[at] += 0.5 * direction * strides[at] * edge.gradient[at];
  }

  /// Returns whether the two have turned. With `favour`, the later is chosen as often as may be.
  bool join(Tree& tree, Tree later, bool favour) {
    const double before = tree.log_weight;
    tree.log_weight = std::max(before, later.log_weight) +
                      math::log(1 + math::exp(-std::abs(before - later.log_weight)));
    if (random.uniform() < math::exp(later.log_weight - (favour ? before : tree.log_weight)))
      tree.chosen = std::move(later.chosen);
    const bool turned = has_turned(tree.first, later.last, tree.sum, later.sum) ||
                        has_turned(tree.first, later.first, tree.sum, later.first) ||
                        has_turned(tree.last, later.last, tree.last, later.sum);
    add_multiple(tree.sum, 1, later.sum);
    tree.last = std::move(later.last);
    return turned;
  }

  /// Takes 2^depth steps from the edge. There is no tree if they turn, or fail.
  std::optional<Tree> grow(Phase& edge, double direction, int depth) {  // NOLINT(misc-no-recursion)
    if (depth == 0) {
      leapfrog(edge, direction);
      ++made.leapfrogs;
      const double error = energy_of(edge) - energy;
      if (!(error < most_energy_error)) {
        made.diverged = std::isfinite(edge.height);
        return {};
      }
      made.acceptance += math::exp(-std::max(error, 0.0));
      return leaf(edge, -error);
    }
    auto tree = grow(edge, direction, depth - 1);
    if (!tree) return {};
    auto later = grow(edge, direction, depth - 1);
    if (!later || join(*tree, std::move(*later), false)) return {};
    return tree;
  }
};

}  // namespace

Transition no_u_turn(Density& density, Phase start, View strides, int most_doublings,
                     Generator& random) {
  start.momentum.resize(strides.size());
  for (double& momentum : start.momentum) momentum = standard_normal(random);
  Path path{density, strides, random, energy_of(start), {}};
  Tree tree = leaf(start, 0);
  Phase edge = start;  // the end that goes with `tree.last`. The other is `start`.
  double direction = 1;
  for (int depth = 0; depth < most_doublings; ++depth) {
    if (random.uniform() < 0.5) {
      direction = -direction;
      std::swap(edge, start);
      std::swap(tree.first, tree.last);
    }
    auto later = path.grow(edge, direction, depth);
    if (!later || path.join(tree, std::move(*later), true)) break;
  }
  Transition made = std::move(path.made);
  made.acceptance /= static_cast<double>(made.leapfrogs);
  made.energy = energy_of(tree.chosen);
  made.end = std::move(tree.chosen);
  return made;
}

}  // namespace epijump::posterior
