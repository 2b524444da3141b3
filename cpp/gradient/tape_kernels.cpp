// Runs a tape. Highway compiles this file once for each instruction set.

#include <utility>

#include "gradient/tape.hpp"
#include "simd/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gradient/tape_kernels.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "engines/lanes/vector_math-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {
namespace {

using gradient::Node;
using gradient::Special;
using gradient::Summand;
using gradient::Tape;

constexpr std::size_t most_vectors = 10;  // whose sums stay in registers

/// `memory` begins at the first lane that is wanted.
template <std::size_t Vectors>
HWY_INLINE void add_up(const Tape::Step& step, const Summand* summand, double* memory) {
  std::array<Real, Vectors> sums;  // NOLINT(*-member-init)
#pragma GCC unroll 16
  for (std::size_t v = 0; v < Vectors; ++v) sums[v] = real(0);
  for (const Summand* end = summand + step.a; summand != end; ++summand) {
    const Real weight = real(summand->weight);
    const double* a = memory + summand->a;
#pragma GCC unroll 16
    for (std::size_t v = 0; v < Vectors; ++v)
      sums[v] = sums[v] + weight * load(a + v * vector_lanes);
  }
  for (const Summand* end = summand + step.b; summand != end; ++summand) {
    const Real weight = real(summand->weight);
    const double* a = memory + summand->a;
    const double* b = memory + summand->b;
#pragma GCC unroll 16
    for (std::size_t v = 0; v < Vectors; ++v) {
      const Real left = load(a + v * vector_lanes);
      const Real right = load(b + v * vector_lanes);
      const Mask vanishes = hn::Or(left == real(0), right == real(0));
      sums[v] = sums[v] + hn::IfThenZeroElse(vanishes, weight * (left * right));
    }
  }
  double* result = memory + step.result;
#pragma GCC unroll 16
  for (std::size_t v = 0; v < Vectors; ++v) store(sums[v], result + v * vector_lanes);
  if (!step.required) return;
  Mask met = sums[0] >= real(0);
#pragma GCC unroll 16
  for (std::size_t v = 1; v < Vectors; ++v) met = hn::And(met, sums[v] >= real(0));
  if (all(met)) return;
  for (std::size_t lane = 0; lane < Vectors * vector_lanes; ++lane)
    if (!(result[lane] >= 0)) memory[lane] = 1;
}

/// An entry of 0 takes nothing from its lane, which may belong to another point or array.
template <bool Diagonal>
HWY_NOINLINE void multiply(const Tape::Code& code, const Tape::Step& step, double* memory) {
  constexpr std::size_t vectors = Tape::block / vector_lanes;
  const std::uint32_t* start = &code.block_starts[step.b];
  const Tape::Strip* strips = code.strips.data();
  const Tape::Block* blocks = code.entries.data();
  const double* x = memory + step.a;
  double* result = memory + step.result;
  for (const double* end = result + code.width; result != end; result += Tape::block, ++start) {
    std::array<Real, vectors> sums;  // NOLINT(*-member-init)
    for (std::size_t v = 0; v < vectors; ++v) sums[v] = real(0);
    for (const Tape::Strip* strip = strips + start[0]; strip != strips + start[1]; ++strip) {
      const double* from = x + strip->column;
#pragma GCC unroll 8
      for (std::size_t v = 0; v < vectors; ++v) {
        const Real entries = load(blocks[strip->entries].data() + v * vector_lanes);
        const Real values = Diagonal ? hn::LoadU(Reals(), from + v * vector_lanes) : real(*from);
        sums[v] = sums[v] + hn::IfThenZeroElse(entries == real(0), entries * values);
      }
    }
    for (std::size_t v = 0; v < vectors; ++v) store(sums[v], result + v * vector_lanes);
  }
}

/// Special::Stirling or its slope, for x in the normal range.
template <bool Slope>
HWY_INLINE Real stirling(Real x) {
  Real shifted = x;
  Real passed = real(Slope ? 0 : 1);
  for (Mask small = x < real(12); !none(small); small = shifted < real(12)) {
    shifted = hn::IfThenElse(small, shifted + real(1), shifted);
    passed = hn::IfThenElse(small, Slope ? passed + real(1) / shifted : passed * shifted, passed);
  }
  const Real r = real(1) / shifted;
  const Real z = r * r;
  const auto rest = [&](double second, double third, double fourth, double fifth) HWY_ATTR {
    return z * (real(1 / second) -
                z * (real(1 / third) - z * (real(1 / fourth) - z * real(1 / fifth))));
  };
  const Real series = Slope ? z * (rest(120, 252, 240, 132) - real(1.0 / 12))
                            : r * (real(1.0 / 12) - rest(360, 1260, 1680, 1188));
  if (all(shifted == x)) return series;
  const Real whole = Slope ? series + log(shifted / x) + real(0.5) * (r - real(1) / x) - passed
                           : series + (shifted + real(0.5)) * log(shifted) -
                                 (x + real(0.5)) * log(x) - (shifted - x) - log(passed);
  return hn::IfThenElse(shifted == x, series, whole);
}

/// Neighbouring lanes often have the same operands.
template <class Function>
HWY_NOINLINE void by_lane(Function function, double* result, const double* a, const double* b,
                          std::size_t width) {
  for (std::size_t lane = 0; lane < width; ++lane) {
    const bool same = lane > 0 && a[lane] == a[lane - 1] && b[lane] == b[lane - 1] && a[lane] != 0;
    result[lane] = same ? result[lane - 1] : apply(function, a[lane], b[lane]);
  }
}

template <bool Slope>
HWY_NOINLINE void apply_stirling(double* result, const double* a, std::size_t width) {
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    const Real x = load(a + at);
    const Mask valid = x > real(0);
    store(hn::IfThenElse(valid, stirling<Slope>(hn::IfThenElse(valid, x, real(12))),
                         real(math::not_a_number)),
          result + at);
  }
}

/// Means of 0 are common, and the scalar logarithm is slow.
HWY_NOINLINE void apply_log(double* result, const double* a, std::size_t width) {
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    const Real x = load(a + at);
    const Mask empty = x == real(0);
    store(hn::IfThenElse(empty, real(-math::infinity), log(hn::IfThenElse(empty, real(1), x))),
          result + at);
  }
}

HWY_NOINLINE void call(const Tape::Step& step, double* memory, std::size_t width) {
  double* result = memory + step.result;
  const double* a = memory + step.a;
  const double* b = memory + step.b;
  if (step.kind == Node::Kind::Special) {
    const auto function = static_cast<Special>(step.function);
    if (function == Special::Stirling) return apply_stirling<false>(result, a, width);
    if (function == Special::StirlingSlope) return apply_stirling<true>(result, a, width);
    return by_lane(function, result, a, b, width);
  }
  switch (const auto op = static_cast<Op>(step.function)) {
    case Op::Divide: return apply_to_array<Op::Divide>(result, a, b, width);
    case Op::Share: return apply_to_array<Op::Share>(result, a, b, width);
    case Op::Gate: return apply_to_array<Op::Gate>(result, a, b, width);
    case Op::Min: return apply_to_array<Op::Min>(result, a, b, width);
    case Op::Max: return apply_to_array<Op::Max>(result, a, b, width);
    case Op::Less: return apply_to_array<Op::Less>(result, a, b, width);
    case Op::LessEqual: return apply_to_array<Op::LessEqual>(result, a, b, width);
    case Op::Equal: return apply_to_array<Op::Equal>(result, a, b, width);
    case Op::Log: return apply_log(result, a, width);
    case Op::Exp:
    case Op::Escape:
    case Op::Power: return apply_long(op, result, a, b, width);
    default: return by_lane(op, result, a, b, width);
  }
}

/// A sum takes so many vectors at a time, and its last ones may overlap those before.
template <std::size_t Vectors>
void run_by(const Tape::Code& code, const Tape::Part& part, double* memory) {
  constexpr std::size_t lanes = Vectors * vector_lanes;
  const std::size_t width = code.width;
  const Summand* summands = part.summands.data();
  for (const Tape::Step& step : part.steps) {
    if (step.kind == Node::Kind::Sum) {
      for (std::size_t done = 0; done < width; done += lanes)
        add_up<Vectors>(step, summands, memory + std::min(done, width - lanes));
      summands += step.a + step.b;
    } else if (step.kind == Node::Kind::Product) {
      step.function != 0 ? multiply<true>(code, step, memory) : multiply<false>(code, step, memory);
    } else {
      call(step, memory, width);
    }
  }
}

template <std::size_t... Fewer>
constexpr auto runners(std::index_sequence<Fewer...> /*sizes*/) {
  return std::array{run_by<Fewer + 1>...};
}

void run_tape(const Tape::Code& code, const Tape::Part& part, double* memory) {
  static constexpr std::array by_size = runners(std::make_index_sequence<most_vectors>());
  const std::size_t vectors = code.width / vector_lanes;
  const std::size_t turns = (vectors + most_vectors - 1) / most_vectors;
  by_size[(vectors + turns - 1) / turns - 1](code, part, memory);
}

}  // namespace
}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace epijump::gradient {

void run_code(const Tape::Code& code, const Tape::Part& part, double* memory) {
  EPIJUMP_SELECTED(run_tape)(code, part, memory);
}

}  // namespace epijump::gradient
#endif
