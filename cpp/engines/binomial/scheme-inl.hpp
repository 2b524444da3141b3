// Scheme::draw for cells side by side, with the same bits. Highway includes this file once for each
// instruction set.

#if defined(EPIJUMP_BINOMIAL_SCHEME_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef EPIJUMP_BINOMIAL_SCHEME_INL
#undef EPIJUMP_BINOMIAL_SCHEME_INL
#else
#define EPIJUMP_BINOMIAL_SCHEME_INL
#endif

#include <span>

#include "engines/binomial/guessed_variates-inl.hpp"
#include "engines/binomial/noise-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {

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

  /// Draws a transition's firings, given the trials and chances as floats. `exactly` settles a
  /// doubt.
  template <class Exactly>
  HWY_INLINE void draw(std::uint32_t index, Exactly exactly) {
    const std::size_t width = width_;
    const std::uint64_t* keys = cells_.keys.data();
    float* centred = guesses_.centred;
    const Word offset = word(keyed::offset(index, keyed::Purpose::Count) + keyed::Stream::stride);
    for (std::size_t at = 0; at < width; at += vector_lanes) {
      // The last step of mix_bits() changes only bits that a float has no room for.
      const Word bits = hn::ShiftRight<12>(nearly_mixed(load(keys + at) + offset));
      narrow(as_real(hn::Or(bits, as_word(real(2)))) - real(3), centred + at);
    }
    guesses_.make();
    double* firings = array(cells_.firings, index);
    const float* counts = guesses_.counts;
#pragma GCC unroll 4
    for (std::size_t at = 0; at < width; at += vector_lanes)
      store(widened(counts + at), firings + at);
    for_each_negative(firings, width, [&](std::size_t cell) { firings[cell] = exactly(cell); });
  }

  HWY_INLINE void narrow_array(const double* from, float* to) const {
#pragma GCC unroll 4
    for (std::size_t at = 0, end = width_; at < end; at += vector_lanes)
      narrow(load(from + at), to + at);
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
    const GuessedVariates into = guesses_;
    narrow_array(members, into.trials);
    narrow_array(total, into.p);
    for (std::size_t at = 0; at < into.width; at += float_lanes) {
      const auto [survival, chance] =
          survival_and_chance(load(into.p + at) / hn::Max(load(into.trials + at), single(1)));
      store(survival, into.q + at);
      store(chance, into.p + at);
    }
    draw(last, [&](std::size_t cell) {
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
    const GuessedVariates into = guesses_;
    narrow_array(leaving, into.trials);
    narrow_array(own, into.p);
    narrow_array(onwards(exits, place + 1), into.q);
    for (std::size_t at = 0; at < into.width; at += float_lanes) {
      // With a hazard so small that the addition matters, nobody has left.
      const Float sum = load(into.p + at) + load(into.q + at) + single(1e-30);
      const Float inverse =
          hn::IfThenElse(sum < single(1e30), single(1) / sum, single(math::not_a_number));
      store(load(into.p + at) * inverse, into.p + at);
      store(load(into.q + at) * inverse, into.q + at);
    }
    draw(index, [&](std::size_t cell) {
      return keyed::binomial(key(cell, index), leaving[cell],
                             apply(Op::Share, own[cell], onwards(exits, place)[cell]));
    });
    add_firings(leaving, index, -1);
  }

  HWY_INLINE void draw_poisson(std::uint32_t index) {
    const double* means = array(cells_.rates, index);
    const GuessedVariates into = guesses_;
    narrow_array(means, into.p);
    for (std::size_t at = 0; at < into.width; at += float_lanes) {
      store(single(0x1p50), into.trials + at);
      store(hn::Min(load(into.p + at), single(0x1p24)) * single(0x1p-50), into.p + at);
      store(single(1), into.q + at);
    }
    draw(index, [&](std::size_t cell) { return keyed::poisson(key(cell, index), means[cell]); });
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

}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
