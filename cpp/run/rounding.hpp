#pragma once

#include <cstdint>
#include <span>

#include "model/net.hpp"
#include "random/generator.hpp"

namespace epijump {

/// Rounds each count of a checkpoint up or down at random, so that its mean is what it was.
///
/// A sum of consecutive compartments or patches that was whole stays so, as do the stages' sums.
void round_counts(const Net& net, std::span<std::uint64_t> checkpoint, Generator random);

}  // namespace epijump
