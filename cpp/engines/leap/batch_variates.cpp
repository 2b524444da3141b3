#include "engines/leap/batch_variates.hpp"

#include "simd/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engines/leap/batch_variates.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "engines/binomial/guessed_variates-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {
namespace {

constexpr std::size_t chunk = Cells::most;

/// Each count takes one uniform number, so these make them the terms of one SplitMix64 stream.
alignas(64) constexpr auto keys = [] {
  std::array<std::uint64_t, chunk> values{};
  for (std::size_t cell = 0; cell < chunk; ++cell) values[cell] = cell * Generator::golden;
  return values;
}();

void draw_poissons(std::uint64_t key, std::size_t size, const double* means, double* counts) {
  alignas(64) std::array<float, 7 * chunk> floats;  // NOLINT(*-member-init): scratch
  for (std::size_t first = 0; first < size; first += chunk, key += chunk * Generator::golden) {
    const std::size_t cells = std::min(size - first, chunk);
    const std::size_t width = (cells + vector_lanes - 1) / vector_lanes * vector_lanes;
    const GuessedVariates variates(width, keys.data(), floats.data());
    const auto laws = [&](std::size_t at) HWY_ATTR {
      const Float mean =
          hn::IfThenElseZero(hn::FirstN(Floats(), cells - at), variates.read(means + first, at));
      return Laws{single(0x1p50), mean * single(0x1p-50), single(1)};
    };
    const auto exactly = [&](std::size_t cell) {
      return cell < cells ? keyed::poisson(key + keys[cell], means[first + cell]) : 0;
    };
    variates.draw(key, laws, exactly, counts + first);
  }
}

void draw_points(std::uint64_t key, std::size_t size, double* exponentials, double* uniforms) {
  const Word offsets = load(keys.data());
  for (std::size_t at = 0; at < size; at += vector_lanes) {
    const Word first = word(key + 2 * at * Generator::golden) + offsets + offsets;
    const Real open = one_to_two(mix_bits(first)) - real(Generator::just_below_one);
    store(hn::Neg(log_normal_range(open)), exponentials + at);
    store(one_to_two(mix_bits(first + word(Generator::golden))) - real(1), uniforms + at);
  }
}

}  // namespace
}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace epijump {

BatchVariates batch_variates() {
  return {EPIJUMP_SELECTED(draw_poissons), EPIJUMP_SELECTED(draw_points)};
}

}  // namespace epijump
#endif
