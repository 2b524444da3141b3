#include "fit/chunk.hpp"

#include "mixing/multiply_columns.hpp"

namespace epijump {

void Chunk::run(const ParticlePrograms::Update& update) const {
  for (const auto& [program, across, stage] : update) {
    if (stage == nullptr) {
      kernels.execute(program, slots, across ? lanes : cells);
      continue;
    }
    const PatchMatrix& matrix = net.mixing.matrix(*stage);
    if (net.mixing.full) {
      kernels.multiply_full(matrix, lanes, array(program[0].a), array(program[0].result));
      continue;
    }
    const std::size_t width = net.mixing.axis(*stage).stride * lanes;
    for (std::size_t outer = 0; outer < cells; outer += matrix.size() * width) {
      multiply_columns(matrix, stage->diagonal_last, width, array(program[0].a) + outer,
                       array(program[0].result) + outer);
    }
  }
}

void Chunk::show(std::span<const Assignment> spread, const double* values) {
  if (std::exchange(shown, values) == values) return;
  for (const Assignment& common : spread) {
    double* to = array(common.target);
    for (const double* end = to + cells; to != end; to += lanes, ++values) {
      if (std::bit_cast<std::uint64_t>(*to) != std::bit_cast<std::uint64_t>(*values))
        std::fill_n(to, lanes, *values);
    }
  }
}

}  // namespace epijump
