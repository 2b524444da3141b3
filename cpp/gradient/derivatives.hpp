#pragma once

// Derivatives of a graph, as further nodes of it. Both directions follow from one rule for each
// kind of node. At a corner of min, max or abs they are those of one side, or 0. If `careful`, a
// quotient has a finite slope even where a count that dies away has become denormal.

#include <span>
#include <vector>

#include "gradient/graph.hpp"

namespace epijump::gradient {

/// A node, and a value that goes with it.
struct Paired {
  Id node = zero;
  Id value = zero;
};

/// The reverse pass. For each Input, the derivative by it of the sum of each node times its value,
/// where those values count as fixed.
std::vector<Paired> adjoints(Graph& graph, std::span<const Paired> seeds, bool careful);

/// The forward pass. The derivative of each output along a direction, whose scalars are those of
/// the point from `offset` on.
std::vector<Id> tangents(Graph& graph, std::span<const Id> outputs, std::int32_t offset,
                         bool careful);

}  // namespace epijump::gradient
