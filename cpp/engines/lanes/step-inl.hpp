// The direct method over lanes: OnePatchDirect's ordinary step, for several vectors of replicates
// at once. Highway includes this file once for each instruction set.

#if defined(EPIJUMP_STEP_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef EPIJUMP_STEP_INL
#undef EPIJUMP_STEP_INL
#else
#define EPIJUMP_STEP_INL
#endif

#include "engines/lanes/rows-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {

template <std::size_t Vectors>
class LaneStepper {
 public:
  HWY_INLINE LaneStepper(const LanePlan& plan, Lanes& lanes) : plan_(plan), lanes_(lanes) {}

  HWY_INLINE void run(std::size_t steps) {
    for (bool going = true; going && steps > 0; --steps) {
      VectorArray<Vectors> total;
      VectorArray<Vectors> least;
      draw();
      sum_rates(plan_, lanes_.slots, lanes_.running, total, least);
      if (!propose(total, least)) going = attend();
      apply();
    }
  }

 private:
  static constexpr std::size_t width = Vectors * vector_lanes;

  /// Leaves the unit waits in `next` and the uniforms in `target`.
  HWY_INLINE void draw() {
    std::uint64_t* random = lanes_.random;
    double* waits = lanes_.next;
    double* choices = lanes_.target;
    VectorArray<Vectors> wait;
    EPIJUMP_EACH_VECTOR {
      std::array<Word, 4> words{};
      for (std::size_t w = 0; w < 4; ++w) words[w] = load(random + w * width + at);
      wait[v] = as_real(next_bits(words));
      store(one_to_two(next_bits(words)) - real(1), choices + at);
      for (std::size_t w = 0; w < 4; ++w) store(words[w], random + w * width + at);
    }
    make_exponential(wait);
    EPIJUMP_EACH_VECTOR store(wait[v], waits + at);
  }

  /// Computes the next times and the targets. False if some lane needs attention.
  HWY_INLINE bool propose(const VectorArray<Vectors>& total, const VectorArray<Vectors>& least) {
    const double* sure = lanes_.running + (plan_.transitions - 1) * width;
    const double* alarm = lanes_.slots + plan_.alarm * width;
    const double* times = lanes_.time;
    const double* horizons = lanes_.horizon;
    double* nexts = lanes_.next;
    double* targets = lanes_.target;
    const bool timed = plan_.rates.size() > plan_.transitions;
    const bool watched = plan_.watched;
    std::uint32_t late = 0;
    std::uint32_t ordinary = 0;
    EPIJUMP_EACH_VECTOR {
      const Real time = load(times + at);
      const Real next = time + load(nexts + at) / total[v];
      const Real target = load(targets + at) * total[v];
      store(next, nexts + at);
      store(target, targets + at);
      Mask plain = hn::And(next > time, least[v] >= real(0));
      if (timed) plain = hn::And(plain, hn::Or(target < load(sure + at), total[v] == real(0)));
      if (watched) plain = hn::And(plain, load(alarm + at) == real(0));
      late |= mask_bits(next > load(horizons + at)) << at;
      ordinary |= mask_bits(plain) << at;
    }
    unusual_ = ~ordinary & lanes_.active;
    late_ = late & ordinary & lanes_.active;
    return (unusual_ | late_) == 0;
  }

  HWY_INLINE bool attend() { return lanes_.attend(lanes_.owner, late_, unusual_); }

  HWY_INLINE void apply() {
    double* slots = lanes_.slots;
    const double* running = lanes_.running;
    std::uint64_t* tallies = lanes_.tallies;
    VectorArray<Vectors> target;
    EPIJUMP_EACH_VECTOR {
      target[v] = load(lanes_.target + at);
      store(load(lanes_.next + at), lanes_.time + at);
    }
    for (const LanePlan::Bank& bank : plan_.banks) {
      std::array<Word, Vectors> shift;
      EPIJUMP_EACH_VECTOR shift[v] = word(0);
      for (std::size_t first = bank.first * width, end = bank.last * width; first < end;
           first += width) {
        EPIJUMP_EACH_VECTOR {
          const Word above = only_where(target[v] < load(running + first + at), word(2));
          shift[v] = shift[v] + above;
          store(load(tallies + first + at) + above, tallies + first + at);
        }
      }
      if (bank.first > 0) {
        const double* before = running + (bank.first - 1) * width;
        EPIJUMP_EACH_VECTOR shift[v] =
            as_word(hn::IfThenZeroElse(target[v] < load(before + at), as_real(shift[v])));
      }
      for (const LanePlan::Layer& layer : bank.layers) {
        double* count = slots + layer.slot * width;
        const Word table = word(layer.table);
        const Real scale = real(layer.scale);
        EPIJUMP_EACH_VECTOR {
          const Real change = as_real(hn::And(table << shift[v], as_word(real(-2))));
          // Whole numbers: exact whether or not the target fuses this.
          store(hn::MulAdd(change, scale, load(count + at)), count + at);
        }
      }
    }
  }

  const LanePlan& plan_;
  Lanes& lanes_;
  std::uint32_t late_ = 0;
  std::uint32_t unusual_ = 0;
};

}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
