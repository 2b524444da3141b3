// Scheme::draw for cells side by side, with the same bits. Highway includes this file once for each
// instruction set.

#if defined(EPIJUMP_BINOMIAL_SCHEME_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef EPIJUMP_BINOMIAL_SCHEME_INL
#undef EPIJUMP_BINOMIAL_SCHEME_INL
#else
#define EPIJUMP_BINOMIAL_SCHEME_INL
#endif

#include "engines/binomial/batch-inl.hpp"
#include "engines/binomial/cells.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {

class CellStep {
 public:
  explicit CellStep(Cells& cells)
      : cells_(cells),
        scheme_(cells.scheme),
        width_(cells.width),
        batch_(cells.queues, cells.firings.data()) {}

  HWY_INLINE void take() {
    make_hazards();
    for (const Scheme::Exits& exits : scheme_.exits) ask_how_many_leave(exits);
    for (const Scheme::Other& other : scheme_.others) ask_for_poisson(other.transition);
    batch_.draw();
    for (std::size_t place = 0; place + 1 < scheme_.most_exits; ++place) share_out(place);
    if (scheme_.cuts) cut_to_what_is_there();
    for (std::size_t index = 0; index < scheme_.net.transitions.size(); ++index) {
      for (const auto [count, amount] : scheme_.net.transitions[index].changes)
        add_firings(row(cells_.slots, count), index, amount);
    }
  }

 private:
  [[nodiscard]] double* row(LargeVector<double>& rows, std::size_t index) const {
    return rows.data() + index * width_;
  }
  [[nodiscard]] HWY_INLINE Word key(std::size_t at, std::uint32_t transition,
                                    keyed::Purpose purpose = keyed::Purpose::Count) const {
    return load(&cells_.keys[at]) + word(keyed::offset(transition, purpose));
  }

  HWY_INLINE void add_firings(double* to, std::size_t index, double times) {
    const double* firings = row(cells_.firings, index);
    for (std::size_t at = 0; at < width_; at += vector_lanes)
      store(load(to + at) + load(firings + at) * real(times), to + at);
  }

  HWY_INLINE void make_hazards() {
    for (std::uint32_t index = 0; index < scheme_.net.transitions.size(); ++index) {
      const bool noisy = scheme_.net.transitions[index].noisy;
      double* rates = row(cells_.rates, index);
      for (std::size_t at = 0; at < width_; at += vector_lanes) {
        const Real rate = load(rates + at);
        Real exposure = load(&cells_.lengths[at]);
        if (noisy) {
          const Real noise =
              hn::IfThenElseZero(rate > real(0), load(row(cells_.noises, index) + at));
          exposure = noisy_exposure(key(at, index, keyed::Purpose::Noise), exposure, noise);
        }
        store(hn::Min(rate * exposure, real(Scheme::largest_hazard)), rates + at);
      }
    }
  }

  /// They are counted for the last exit, until share_out() has given the others their part.
  HWY_INLINE void ask_how_many_leave(const Scheme::Exits& exits) {
    const std::uint32_t last = exits.transitions.back();
    for (std::size_t at = 0; at < width_; at += vector_lanes) {
      Real total = load(row(cells_.rates, last) + at);
      for (std::size_t place = exits.transitions.size() - 1; place-- > 0;) {
        total = total + load(row(cells_.rates, exits.transitions[place]) + at);
        store(total, row(cells_.onwards, exits.transitions[place]) + at);
      }
      const Real members = load(row(cells_.slots, exits.source) + at);
      batch_.add(last * width_ + at, key(at, last), members,
                 chance_of_leaving(apply_to<Op::Share>(total, members)));
    }
  }

  HWY_INLINE void ask_for_poisson(std::uint32_t index) {
    for (std::size_t at = 0; at < width_; at += vector_lanes) {
      const Real mean = hn::Min(load(row(cells_.rates, index) + at), real(keyed::largest_mean));
      batch_.add(index * width_ + at, key(at, index), real(keyed::poisson_trials),
                 mean * real(1 / keyed::poisson_trials));
    }
  }

  /// Draws the part of each compartment's exit in this place.
  HWY_INLINE void share_out(std::size_t place) {
    for (const auto& [source, transitions] : scheme_.exits) {
      if (place + 1 >= transitions.size()) continue;
      const std::uint32_t index = transitions[place];
      for (std::size_t at = 0; at < width_; at += vector_lanes) {
        batch_.add(index * width_ + at, key(at, index),
                   load(row(cells_.firings, transitions.back()) + at),
                   apply_to<Op::Share>(load(row(cells_.rates, index) + at),
                                       load(row(cells_.onwards, index) + at)));
      }
    }
    batch_.draw();
    for (const auto& [source, transitions] : scheme_.exits) {
      if (place + 1 < transitions.size())
        add_firings(row(cells_.firings, transitions.back()), transitions[place], -1);
    }
  }

  HWY_INLINE void cut_to_what_is_there() {
    std::copy_n(cells_.slots.begin(), cells_.left.size(), cells_.left.begin());
    for (const auto& [source, transitions] : scheme_.exits) {
      for (const std::uint32_t index : transitions)
        add_firings(row(cells_.left, source), index, -1);
    }
    for (const auto& [index, needs] : scheme_.others) {
      double* firings = row(cells_.firings, index);
      for (const auto [count, needed, taken] : needs) {
        for (std::size_t at = 0; at < width_; at += vector_lanes) {
          const Real spare = load(row(cells_.left, count) + at) - real(needed);
          const Real most = hn::Max(hn::Floor(spare / real(taken)) + real(1), real(0));
          store(hn::Min(load(firings + at), most), firings + at);
        }
      }
      for (const Scheme::Need& need : needs)
        add_firings(row(cells_.left, need.count), index, -need.taken);
    }
  }

  Cells& cells_;
  const Scheme& scheme_;
  std::size_t width_;
  BinomialBatch batch_;
};

HWY_NOINLINE inline void step_cells(Cells& cells) { CellStep(cells).take(); }

}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
