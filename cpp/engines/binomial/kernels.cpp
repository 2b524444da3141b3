// The binomial method's vector code, which gives the bits of its scalar code. Highway compiles this
// file once for each instruction set.

#include <span>
#include <utility>

#include "engines/binomial/cells.hpp"
#include "engines/stepping/step_grid.hpp"
#include "simd/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engines/binomial/kernels.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "engines/binomial/guessed_variates-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {

/// The nth number of the streams that begin at these keys.
HWY_INLINE Real nth_uniform(const std::uint64_t* keys, std::uint64_t offset, std::uint64_t n) {
  return one_to_two(mix_bits(load(keys) + word(offset + n * keyed::Stream::stride))) -
         real(Generator::just_below_one);
}

/// One try of keyed::gamma for each of some streams, given its d. It gives the cube that is
/// accepted, or -1. The loops are short, so that the processor can overlap their long chains.
HWY_NOINLINE inline void try_gammas(const std::uint64_t* keys, std::uint64_t offset,
                                    const double* ds, double* cubes, double* spare,
                                    std::size_t width) {
  double* normals = cubes;
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    store(nth_uniform(keys + at, offset, 2), normals + at);
    store(nth_uniform(keys + at, offset, 3), spare + at);
  }
  for (std::size_t at = 0; at < width; at += vector_lanes)
    store(log_normal_range(load(normals + at)), normals + at);
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    store(hn::Sqrt(real(-2) * load(normals + at)) *
              cos_of_half_turn(real(std::numbers::pi) * load(spare + at)),
          normals + at);
  }
  double* ws = spare + width;
  bool all_sure = true;
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    const Real u = nth_uniform(keys + at, offset, 4);
    const Real d = load(ds + at);
    const Real w = real(1) / hn::Sqrt(real(9) * d) * load(normals + at);
    const Mask sure =
        (real(1) - u) * hn::Min(real(1) + w, real(1)) > real(0.75) * d * (w * w) * (w * w);
    all_sure &= all(sure);
    store(w, ws + at);
    store(hn::IfThenZeroElse(sure, u), spare + at);
  }
  // The full test, of each u that is not sure.
  for (std::size_t at = 0; !all_sure && at < width; at += vector_lanes) {
    const Real u = load(spare + at);
    store(hn::IfThenElse(u > real(0), log_normal_range(u), real(-math::infinity)), spare + at);
  }
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    Mask accepted = load(ws + at) > real(-1);
    const Real w = hn::IfThenElseZero(accepted, load(ws + at));
    if (!all_sure) {
      const Real x = load(normals + at);
      const Real loss = w * (real(3) + w * (real(3) + w)) + real(3) * escape_hazard(hn::Neg(w));
      accepted = hn::And(accepted, load(spare + at) < real(0.5) * x * x - load(ds + at) * loss);
    }
    const Real root = real(1) + w;
    store(hn::IfThenElse(accepted, root * root * root, real(-1)), cubes + at);
  }
}

/// The later tries of the few cells whose first was refused, a vector of them at a time.
HWY_INLINE void retry_gammas(const std::uint64_t* keys, std::uint64_t offset, const double* ds,
                             double* cubes, std::size_t width) {
  HWY_ALIGN std::array<std::uint64_t, vector_lanes> own_keys{};
  HWY_ALIGN std::array<double, 4 * vector_lanes> numbers{};
  std::array<std::size_t, vector_lanes> waiting{};
  double* own_ds = numbers.data();
  double* tried = own_ds + vector_lanes;
  store(real(keyed::steady_shape), own_ds);
  std::size_t count = 0;
  const auto try_again = [&]() HWY_ATTR {
    store(load(own_keys.data()) + word(3 * keyed::Stream::stride), own_keys.data());
    try_gammas(own_keys.data(), offset, own_ds, tried, tried + vector_lanes, vector_lanes);
    for (std::size_t lane = 0, end = std::exchange(count, 0); lane < end; ++lane) {
      cubes[waiting[lane]] = tried[lane];
      waiting[count] = waiting[lane];
      own_keys[count] = own_keys[lane];
      own_ds[count] = own_ds[lane];
      count += tried[lane] < 0 ? 1 : 0;
    }
  };
  for_each_negative(Reals(), cubes, width, [&](std::size_t cell) HWY_ATTR {
    while (count == vector_lanes) try_again();
    waiting[count] = cell;
    own_keys[count] = keys[cell];
    own_ds[count++] = ds[cell];
  });
  while (count > 0) try_again();
}

/// keyed::exposure for an array of cells.
HWY_NOINLINE inline const double* noisy_exposures(Cells& cells, std::uint32_t index) {
  const std::size_t width = cells.width;
  const std::uint64_t* keys = cells.keys.data();
  const std::uint64_t offset = keyed::offset(index, keyed::Purpose::Noise);
  const double* noises = &cells.noises[index * width];
  const double* rates = &cells.rates[index * width];
  const double* lengths = cells.lengths.data();
  double* exposures = cells.exposures.data();
  double* shapes = exposures + width;
  double* ds = shapes + width;
  double* spare = ds + width;  // two arrays
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    const Real given = load(lengths + at) / (load(noises + at) * load(noises + at));
    // An idle lane has no rate, and may have a negative length, for which no try would succeed.
    const Mask varies = hn::And(given < real(keyed::steady_shape), real(0) < load(rates + at));
    const Real shape = hn::IfThenElse(varies, given, real(keyed::steady_shape));
    store(shape, shapes + at);
    store(hn::IfThenElse(shape < real(1), shape + real(1), shape) - real(1.0 / 3), ds + at);
  }
  try_gammas(keys, offset, ds, exposures, spare, width);
  retry_gammas(keys, offset, ds, exposures, width);
  double* powers = spare;
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    const Mask small = load(shapes + at) < real(1);
    store(none(small)
              ? real(0)
              : hn::IfThenElseZero(
                    small, log_normal_range(nth_uniform(keys + at, offset, 1)) / load(shapes + at)),
          powers + at);
  }
  for (std::size_t at = 0; at < width; at += vector_lanes) {
    const Real power = load(powers + at);
    const Real lowest = real(-math::exp_range);
    const Real boost = all(power == real(0))
                           ? real(1)
                           : hn::IfThenZeroElse(power < lowest, exp(hn::Max(power, lowest)));
    const Real drawn = boost * load(ds + at) * load(exposures + at);
    store(hn::IfThenElse(load(shapes + at) < real(keyed::steady_shape),
                         load(noises + at) * load(noises + at) * drawn, load(lengths + at)),
          exposures + at);
  }
  return exposures;
}

/// Scheme::draw for cells side by side.
class CellStep {
 public:
  explicit CellStep(Cells& cells)
      : cells_(cells), scheme_(cells.scheme), width_(cells.width), guesses_(cells) {}

  HWY_INLINE void take() {
    make_hazards();
    for (const Scheme::Exits& exits : scheme_.exits) draw_exits(exits);
    for (const Scheme::Other& other : scheme_.others) draw_poisson(other.transition);
    if (scheme_.cuts) cut_to_what_is_there();
    for (std::size_t index = 0; index < scheme_.net.transitions.size(); ++index)
      apply_changes(index);
  }

 private:
  [[nodiscard]] double* array(LargeVector<double>& arrays, std::size_t index) const {
    return arrays.data() + index * width_;
  }
  [[nodiscard]] std::uint64_t key(std::size_t cell, std::uint32_t transition) const {
    return cells_.keys[cell] + keyed::offset(transition, keyed::Purpose::Count);
  }

  HWY_INLINE void add_firings(double* to, std::size_t index, double times) {
    const double* firings = array(cells_.firings, index);
    for (std::size_t at = 0, end = width_; at < end; at += vector_lanes)
      store(load(to + at) + load(firings + at) * real(times), to + at);
  }

  /// Two changes at a time, as most transitions have.
  HWY_INLINE void apply_changes(std::size_t index) {
    const double* firings = array(cells_.firings, index);
    std::span<const Change> changes = scheme_.net.transitions[index].changes;
    for (; changes.size() >= 2; changes = changes.subspan(2)) {
      double* first = array(cells_.slots, changes[0].slot);
      double* second = array(cells_.slots, changes[1].slot);
      const Real first_amount = real(changes[0].amount);
      const Real second_amount = real(changes[1].amount);
#pragma GCC unroll 2
      for (std::size_t at = 0, end = width_; at < end; at += vector_lanes) {
        const Real fired = load(firings + at);
        store(load(first + at) + fired * first_amount, first + at);
        store(load(second + at) + fired * second_amount, second + at);
      }
    }
    for (const auto [count, amount] : changes)
      add_firings(array(cells_.slots, count), index, amount);
  }

  HWY_INLINE void make_hazards() {
    for (std::uint32_t index = 0; index < scheme_.net.transitions.size(); ++index) {
      double* rates = array(cells_.rates, index);
      const double* exposures = cells_.lengths.data();
      if (scheme_.net.transitions[index].noisy) exposures = noisy_exposures(cells_, index);
#pragma GCC unroll 4
      for (std::size_t at = 0, end = width_; at < end; at += vector_lanes)
        store(hn::Min(load(rates + at) * load(exposures + at), real(Scheme::largest_hazard)),
              rates + at);
    }
  }

  /// Draws a transition's firings, as GuessedVariates::draw.
  template <class LawsAt, class Exactly>
  HWY_INLINE void draw(std::uint32_t index, LawsAt laws, Exactly exactly) {
    guesses_.draw(keyed::offset(index, keyed::Purpose::Count), laws, exactly,
                  array(cells_.firings, index));
  }

  /// The sum of the hazards of the exits from this place on.
  [[nodiscard]] const double* onwards(const Scheme::Exits& exits, std::size_t place) const {
    return array(place + 1 == exits.transitions.size() ? cells_.rates : cells_.onwards,
                 exits.transitions[place]);
  }

  /// Those who leave are counted for the last exit, until the others have taken their parts.
  HWY_INLINE void draw_exits(const Scheme::Exits& exits) {
    const std::uint32_t last = exits.transitions.back();
    for (std::size_t place = exits.transitions.size() - 1; place-- > 0;) {
      const double* later = onwards(exits, place + 1);
      const double* own = array(cells_.rates, exits.transitions[place]);
      double* sum = array(cells_.onwards, exits.transitions[place]);
      for (std::size_t at = 0, end = width_; at < end; at += vector_lanes)
        store(load(later + at) + load(own + at), sum + at);
    }
    const double* members = array(cells_.slots, exits.source);
    const double* total = onwards(exits, 0);
    const auto laws = [&](std::size_t at) HWY_ATTR {
      const Float trials = guesses_.read(members, at);
      return leaving_at(trials, guesses_.read(total, at) / hn::Max(trials, single(1)));
    };
    draw(last, laws, [&](std::size_t cell) {
      return keyed::binomial(
          key(cell, last), members[cell],
          keyed::chance_of_leaving(apply(Op::Share, total[cell], members[cell])));
    });
    for (std::size_t place = 0; place + 1 < exits.transitions.size(); ++place)
      share_out(exits, place);
  }

  HWY_INLINE void share_out(const Scheme::Exits& exits, std::size_t place) {
    const std::uint32_t index = exits.transitions[place];
    double* leaving = array(cells_.firings, exits.transitions.back());
    const double* own = array(cells_.rates, index);
    const double* later = onwards(exits, place + 1);
    const auto laws = [&](std::size_t at) HWY_ATTR {
      const Float taken = guesses_.read(own, at);
      const Float left = guesses_.read(later, at);
      // With a hazard so small that the addition matters, nobody has left.
      const Float sum = taken + left + single(1e-30);
      const Float inverse =
          hn::IfThenElse(sum < single(1e30), single(1) / sum, single(math::not_a_number));
      return Laws{guesses_.read(leaving, at), taken * inverse, left * inverse};
    };
    draw(index, laws, [&](std::size_t cell) {
      return keyed::binomial(key(cell, index), leaving[cell],
                             apply(Op::Share, own[cell], onwards(exits, place)[cell]));
    });
    add_firings(leaving, index, -1);
  }

  HWY_INLINE void draw_poisson(std::uint32_t index) {
    const double* means = array(cells_.rates, index);
    const auto laws = [&](std::size_t at) HWY_ATTR {
      const Float mean = hn::Min(guesses_.read(means, at), single(0x1p24));
      return Laws{single(0x1p50), mean * single(0x1p-50), single(1)};
    };
    draw(index, laws,
         [&](std::size_t cell) { return keyed::poisson(key(cell, index), means[cell]); });
  }

  HWY_INLINE void cut_to_what_is_there() {
    std::copy_n(cells_.slots.begin(), cells_.left.size(), cells_.left.begin());
    for (const auto& [source, transitions] : scheme_.exits) {
      for (const std::uint32_t index : transitions)
        add_firings(array(cells_.left, source), index, -1);
    }
    for (const auto& [index, needs] : scheme_.others) {
      double* firings = array(cells_.firings, index);
      for (const auto [count, needed, taken] : needs) {
        for (std::size_t at = 0; at < width_; at += vector_lanes) {
          const Real spare = load(array(cells_.left, count) + at) - real(needed);
          const Real most = hn::Max(hn::Floor(spare / real(taken)) + real(1), real(0));
          store(hn::Min(load(firings + at), most), firings + at);
        }
      }
      for (const Scheme::Need& need : needs)
        add_firings(array(cells_.left, need.count), index, -need.taken);
    }
  }

  Cells& cells_;
  const Scheme& scheme_;
  std::size_t width_;
  GuessedVariates guesses_;
};

HWY_NOINLINE inline void step_cells(Cells& cells) { CellStep(cells).take(); }

/// The ordinary steps of BinomialSteps, for replicates of one patch.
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

#if HWY_ONCE
namespace epijump {

BinomialKernels binomial_kernels() {
  return {EPIJUMP_SELECTED(step_cells), EPIJUMP_SELECTED(step_replicates)};
}

}  // namespace epijump
#endif
