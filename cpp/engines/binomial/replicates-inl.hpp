// The ordinary steps of BinomialSteps for replicates of one patch, with the same bits. Highway
// includes this file once for each instruction set.

#if defined(EPIJUMP_BINOMIAL_REPLICATES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef EPIJUMP_BINOMIAL_REPLICATES_INL
#undef EPIJUMP_BINOMIAL_REPLICATES_INL
#else
#define EPIJUMP_BINOMIAL_REPLICATES_INL
#endif

#include "engines/binomial/grid.hpp"
#include "engines/binomial/scheme-inl.hpp"
#include "state/state.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {

class ReplicateStep {
 public:
  explicit ReplicateStep(ReplicateCells& cells) : cells_(cells), net_(cells.scheme.net) {}

  HWY_INLINE LaneReport take() {
    const std::uint32_t unusual = (find_ends() | find_rates()) & cells_.active;
    if (unusual != 0) return {false, unusual, 0};
    for (std::size_t at = 0; at < lanes; at += vector_lanes)
      store(next_key(&cells_.random[at], lanes), &cells_.keys[at]);
    step_cells(cells_);
    return commit();
  }

 private:
  static constexpr std::size_t lanes = ReplicateCells::lanes;

  static HWY_INLINE std::uint32_t bits_from(Mask mask, std::size_t at) {
    return mask_bits(mask) << at;
  }
  [[nodiscard]] double* slot(Slot index) const { return &cells_.slots[index * lanes]; }

  /// CutGrid::stands_for in lanes.
  [[nodiscard]] HWY_INLINE Mask stands_for(Real time, Real origin, Real instant) const {
    return hn::Abs(time - instant) <=
           hn::Min(real(time_rounding) * (hn::Abs(origin) + hn::Abs(instant)),
                   real(widest_slack * cells_.dt));
  }

  /// Returns the lanes that have no step to take, or a pause inside it, which may or may not cut
  /// it.
  HWY_INLINE std::uint32_t find_ends() {
    std::uint32_t unusual = 0;
    for (std::size_t at = 0; at < lanes; at += vector_lanes) {
      const Real origin = load(&cells_.origin[at]);
      const Real passed = load(&cells_.passed[at]);
      const Real time = load(&cells_.time[at]);
      const Real until = load(&cells_.horizon[at]);
      const Real last = origin + passed * real(cells_.dt);
      const Real next = origin + (passed + real(1)) * real(cells_.dt);
      const Mask near = stands_for(until, origin, next);
      const Mask reaches = hn::Or(near, until > next);
      const Real end = hn::IfThenElse(near, until, hn::Min(until, next));
      const Mask whole = hn::And(reaches, stands_for(time, origin, last));
      store(end, &ends_[at]);
      store(hn::IfThenElse(reaches, passed + real(1), passed), &passed_[at]);
      store(hn::IfThenElse(whole, real(cells_.dt), end - time), &cells_.lengths[at]);
      store(time, slot(net_.time()) + at);
      unusual |= bits_from(hn::Or(stands_for(until, origin, last),
                                  hn::AndNot(reaches, until >= load(&cells_.pause[at]))),
                           at);
    }
    return unusual;
  }

  /// Returns the lanes in which a rate or a noise is not valid.
  HWY_INLINE std::uint32_t find_rates() {
    execute_lanes<lanes / vector_lanes>(net_.instant_program, cells_.slots.data());
    std::uint32_t unusual = 0;
    for (std::size_t at = 0; at < lanes; at += vector_lanes) {
      const std::array<std::uint8_t, 8> bytes{static_cast<std::uint8_t>(cells_.active >> at)};
      const Mask active = hn::LoadMaskBits(Reals(), bytes.data());
      Mask valid = active;
      std::size_t place = at;
      for (const Transition& transition : net_.transitions) {
        const auto [constant, count, factor] = transition.lower;
        const Real rate = transition.timed ? load(slot(transition.exact) + at)
                                           : load(slot(constant) + at) * load(slot(count) + at) *
                                                 load(slot(factor) + at);
        valid = hn::And(valid, between(rate, 0, math::largest));
        store(hn::IfThenElseZero(active, rate), &cells_.rates[place]);
        if (transition.noisy) {
          const Real noise = load(slot(transition.noise) + at);
          valid = hn::And(valid, between(noise, 0, Scheme::largest_noise));
          store(noise, &cells_.noises[place]);
        }
        place += lanes;
      }
      unusual |= bits_from(hn::Not(valid), at);
    }
    return unusual;
  }

  HWY_INLINE LaneReport commit() {
    LaneReport report;
    for (std::size_t at = 0; at < lanes; at += vector_lanes) {
      Real total = real(0);
      for (Slot count = 0; count < net_.visible; ++count) total = total + load(slot(count) + at);
      store(total, slot(net_.total()) + at);
      Real largest = total;
      for (std::size_t place = at; place < cells_.tallies.size(); place += lanes) {
        const Real tally = load(&cells_.tallies[place]) + load(&cells_.firings[place]);
        store(tally, &cells_.tallies[place]);
        largest = hn::Max(largest, tally);
      }
      const Real end = load(&ends_[at]);
      store(end, &cells_.time[at]);
      store(end, slot(net_.time()) + at);
      store(load(&passed_[at]), &cells_.passed[at]);
      report.unusual |= bits_from(largest >= real(count_limit), at);
      report.arrived |= bits_from(end >= load(&cells_.horizon[at]), at);
    }
    execute_lanes<lanes / vector_lanes>(net_.state_program, cells_.slots.data());
    for (std::size_t at = 0; net_.watched && at < lanes; at += vector_lanes)
      report.unusual |= bits_from(hn::Not(load(slot(net_.alarm) + at) == real(0)), at);
    return {true, report.unusual & cells_.active, report.arrived & cells_.active};
  }

  ReplicateCells& cells_;
  const Net& net_;
  ReplicateCells::Array<double> ends_{};
  ReplicateCells::Array<double> passed_{};  // once the step is taken
};

inline LaneReport step_replicates(ReplicateCells& cells) { return ReplicateStep(cells).take(); }

}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
