// The direct method's vector code. Highway compiles this file once for each instruction set.

#include "engines/lanes/kernels.hpp"

#include "simd/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engines/lanes/kernels.cpp"
#include <hwy/foreach_target.h>
// foreach_target.h must come first.
#include "engines/lanes/vector_math-inl.hpp"

// Unrolled so that arrays of vectors stay in registers. A lambda would not inherit the target.
#undef EPIJUMP_EACH_VECTOR
#define EPIJUMP_EACH_VECTOR \
  _Pragma("GCC unroll 8") for (std::size_t v = 0, at = 0; v < Vectors; ++v, at += vector_lanes)

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {

template <std::size_t Vectors>
using VectorArray = std::array<Real, Vectors>;

HWY_INLINE Word only_where(Mask mask, Word value) {
  return as_word(hn::IfThenElseZero(mask, as_real(value)));
}

/// Turns random bits into Generator::exponential() of them. Each stage is done for all the vectors
/// before the next, since one logarithm's chain is longer than the processor looks ahead.
template <std::size_t Vectors>
HWY_INLINE void make_exponential(VectorArray<Vectors>& values) {
  VectorArray<Vectors> s;
  VectorArray<Vectors> z;
  VectorArray<Vectors> sum;
  EPIJUMP_EACH_VECTOR {
    const Real u = one_to_two(as_word(values[v])) - real(Generator::just_below_one);
    const Real m = split_for_log(u, values[v]);
    s[v] = (real(1) - m) / (m + real(1));
  }
  EPIJUMP_EACH_VECTOR values[v] = values[v] * real(-std::numbers::ln2);
  EPIJUMP_EACH_VECTOR z[v] = s[v] * s[v];
  EPIJUMP_EACH_VECTOR sum[v] = real(math::log_series[5]) * z[v];
#pragma GCC unroll 5
  for (std::size_t n = 5; n > 0; --n) {
    EPIJUMP_EACH_VECTOR sum[v] = sum[v] + real(math::log_series[n - 1]);
    EPIJUMP_EACH_VECTOR sum[v] = sum[v] * z[v];
  }
  EPIJUMP_EACH_VECTOR sum[v] = sum[v] + real(2);
  EPIJUMP_EACH_VECTOR values[v] = values[v] + s[v] * sum[v];
}

/// Runs the state program, and writes the running sums of the rates. `least` is the lowest of the
/// rates that could be negative, or 0.
template <std::size_t Vectors>
HWY_INLINE void sum_rates(const LanePlan& plan, double* slots, double* running,
                          VectorArray<Vectors>& total, VectorArray<Vectors>& least) {
  constexpr std::size_t width = Vectors * vector_lanes;
  execute_lanes<Vectors>(plan.program, slots);
  EPIJUMP_EACH_VECTOR total[v] = least[v] = real(0);
  for (const LanePlan::Rate term : plan.rates) {
    const double* constant = slots + term.constant * width;
    const double* first = slots + term.first * width;
    const double* second = slots + term.second * width;
    VectorArray<Vectors> rate;
    EPIJUMP_EACH_VECTOR rate[v] = load(constant + at);
    if (term.factors > 0) EPIJUMP_EACH_VECTOR rate[v] = rate[v] * load(first + at);
    if (term.factors > 1) EPIJUMP_EACH_VECTOR rate[v] = rate[v] * load(second + at);
    if (term.checked) EPIJUMP_EACH_VECTOR least[v] = hn::Min(least[v], rate[v]);
    EPIJUMP_EACH_VECTOR {
      total[v] = total[v] + rate[v];
      store(total[v], running + at);
    }
    running += width;
  }
}

/// Lane i of the result is lane i - distance of `values`, or 0.
HWY_INLINE Word slide_up(Word values, std::size_t distance) {
  const Word from = hn::And(hn::Iota(Words(), 0) - word(distance), word(vector_lanes - 1));
  const Word moved = hn::TableLookupLanes(values, hn::IndicesFromVec(Words(), from));
  return hn::IfThenZeroElse(hn::FirstN(Words(), distance), moved);
}

HWY_INLINE Word last_lane(Word values) {
  return hn::TableLookupLanes(values, hn::IndicesFromVec(Words(), word(vector_lanes - 1)));
}

/// One round of GuessedSteps.
template <std::size_t Vectors = GuessedSteps::steps / vector_lanes>
class Guesser {
 public:
  HWY_INLINE Guesser(GuessedSteps& tables, GuessedSteps::Round& round)
      : tables_(tables), round_(round) {}

  HWY_INLINE std::size_t run(const double* waits, const double* choices) {
    VectorArray<Vectors> choice;
    EPIJUMP_EACH_VECTOR choice[v] = hn::LoadU(Reals(), choices + at);
    for (std::size_t pack = 0; pack < tables_.packs.size(); ++pack) guess_counts(pack, choice);

    VectorArray<Vectors> total;
    VectorArray<Vectors> least;
    sum_rates(tables_.plan, tables_.slots.data(), tables_.running.data(), total, least);
    HWY_ALIGN std::array<double, steps> gaps;  // NOLINT(*-member-init)
    const std::uint32_t ordinary = divide_waits(waits, total, least, gaps.data());
    std::uint32_t sure = 0;
    const std::uint32_t wrong = check_guesses(choice, total, sure);
    const std::uint32_t unusual = ~(ordinary & sure);

    auto kept = static_cast<std::size_t>(std::countr_zero(wrong | unusual));
    round_.blocked = kept < steps && (unusual >> kept & 1U) != 0;
    kept = pass_time(gaps.data(), kept);
    keep(kept);
    return kept;
  }

 private:
  static constexpr std::size_t steps = GuessedSteps::steps;

  /// Writes the counts before each step, as they are if the guesses hold.
  HWY_INLINE void guess_counts(std::size_t index, const VectorArray<Vectors>& choice) {
    const GuessedSteps::Pack& pack = tables_.packs[index];
    std::array<Word, Vectors> change;
    EPIJUMP_EACH_VECTOR change[v] = word(0);
    for (std::size_t transition = 0, count = pack.differences.size(); transition < count;
         ++transition) {
      const Real chance = real(tables_.chances[transition]);
      const Word difference = word(pack.differences[transition]);
      EPIJUMP_EACH_VECTOR change[v] = change[v] + only_where(choice[v] < chance, difference);
    }
    std::uint64_t* before = tables_.changes.data() + 2 * steps * index;
    Word carried = word(pack.bias);
    EPIJUMP_EACH_VECTOR {
      Word sum = change[v];
      for (std::size_t distance = 1; distance < vector_lanes; distance *= 2)
        sum = sum + slide_up(sum, distance);
      change[v] = carried + sum - change[v];
      carried = carried + last_lane(sum);
      store(change[v], before + at);
    }
    store(carried, before + steps);

    const Word mask = word(tables_.field_mask);
    for (const GuessedSteps::Pack::Field field : pack.fields) {
      if (!field.read) continue;
      double* counts = tables_.slots.data() + field.slot * steps;
      const Real base = real(round_.patch_slots[field.slot] - field_bias() - 0x1p52);
      const Word shift = word(static_cast<std::uint64_t>(field.shift));
      EPIJUMP_EACH_VECTOR {
        store(as_real(hn::OrAnd(as_word(real(0x1p52)), change[v] >> shift, mask)) + base,
              counts + at);
      }
    }
  }

  [[nodiscard]] HWY_INLINE double field_bias() const {
    return static_cast<double>(static_cast<std::int64_t>(tables_.field_mask / 2 + 1));
  }

  /// Returns the steps whose rates are valid, that surely move the clock, and that raise no alarm.
  HWY_INLINE std::uint32_t divide_waits(const double* waits, const VectorArray<Vectors>& total,
                                        const VectorArray<Vectors>& least, double* gaps) {
    const double* alarm = tables_.slots.data() + tables_.plan.alarm * steps;
    const bool watched = tables_.plan.watched;
    // Doubles up to twice the time are at most this far apart, so a longer wait moves the clock.
    const Real spacing = real(std::abs(round_.time) * 0x1p-51);
    std::uint32_t ordinary = 0;
    EPIJUMP_EACH_VECTOR {
      const Real gap = hn::LoadU(Reals(), waits + at) / total[v];
      store(gap, gaps + at);
      Mask plain = hn::And(gap > spacing, least[v] >= real(0));
      if (watched) plain = hn::And(plain, load(alarm + at) == real(0));
      ordinary |= mask_bits(plain) << at;
    }
    return ordinary;
  }

  /// Returns the steps guessed wrong. `sure` gets those that fall among the lower bounds.
  HWY_INLINE std::uint32_t check_guesses(const VectorArray<Vectors>& choice,
                                         const VectorArray<Vectors>& total, std::uint32_t& sure) {
    VectorArray<Vectors> target;
    EPIJUMP_EACH_VECTOR target[v] = choice[v] * total[v];
    const double* running = tables_.running.data();
    std::uint32_t wrong = 0;
    for (std::size_t transition = 0, count = tables_.chances.size(); transition < count;
         ++transition, running += steps) {
      const Real chance = real(tables_.chances[transition]);
      std::uint32_t guessed = 0;
      sure = 0;
      EPIJUMP_EACH_VECTOR {
        guessed |= mask_bits(choice[v] < chance) << at;
        sure |= mask_bits(target[v] < load(running + at)) << at;
      }
      tables_.guesses[transition] = guessed;
      wrong |= guessed ^ sure;
    }
    return wrong;
  }

  /// Adds up the waits in their order, and returns how many of the steps end by the horizon.
  HWY_INLINE std::size_t pass_time(const double* gaps, std::size_t most) {
    double time = round_.time;
#pragma GCC unroll 8
    for (std::size_t step = 0; step < most; ++step) time += gaps[step];
    if (time <= round_.horizon) {
      round_.time = time;
      return most;
    }
    round_.blocked = true;
    std::size_t step = 0;
    for (; round_.time + gaps[step] <= round_.horizon; ++step) round_.time += gaps[step];
    return step;
  }

  /// Applies the first `kept` steps, and takes the next guesses from the rates after them.
  HWY_INLINE void keep(std::size_t kept) {
    const std::uint64_t* before = tables_.changes.data() + kept;
    for (const GuessedSteps::Pack& pack : tables_.packs) {
      for (const GuessedSteps::Pack::Field field : pack.fields) {
        const auto biased = static_cast<std::int64_t>(*before >> field.shift & tables_.field_mask);
        round_.patch_slots[field.slot] += static_cast<double>(biased) - field_bias();
      }
      before += 2 * steps;
    }
    const std::uint64_t kept_bits = (std::uint64_t{1} << kept) - 1;
    const double* running = tables_.running.data() + std::min(kept, steps - 1);
    const double scale = 1 / running[(tables_.plan.rates.size() - 1) * steps];
    std::size_t earlier = 0;
    for (std::size_t transition = 0; transition < tables_.chances.size(); ++transition) {
      const std::size_t fired = hwy::PopCount(tables_.guesses[transition] & kept_bits);
      round_.firings[transition] += static_cast<int>(fired - earlier);
      earlier = fired;
      tables_.chances[transition] = running[transition * steps] * scale;
    }
  }

  GuessedSteps& tables_;
  GuessedSteps::Round& round_;
};

/// OnePatchDirect's ordinary step, for several vectors of replicates at once.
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

namespace {

void draw_steps(Generator& random, double* waits, double* choices, std::size_t count) {
  constexpr std::size_t Vectors = most_vectors;
  Generator local = random;
  for (std::size_t step = 0; step < count; ++step) {
    waits[step] = std::bit_cast<double>(local.next());
    choices[step] = std::bit_cast<double>(local.next());
  }
  random = local;
  for (std::size_t first = 0; first < count; first += Vectors * vector_lanes) {
    VectorArray<Vectors> wait;
    EPIJUMP_EACH_VECTOR wait[v] = hn::LoadU(Reals(), waits + first + at);
    make_exponential(wait);
    EPIJUMP_EACH_VECTOR {
      hn::StoreU(wait[v], Reals(), waits + first + at);
      const Word bits = as_word(hn::LoadU(Reals(), choices + first + at));
      hn::StoreU(one_to_two(bits) - real(1), Reals(), choices + first + at);
    }
  }
}

std::size_t guess_steps(GuessedSteps& tables, GuessedSteps::Round& round, const double* waits,
                        const double* choices) {
  return Guesser<>(tables, round).run(waits, choices);
}

template <std::size_t Vectors>
HWY_NOINLINE void step_vectors(const LanePlan& plan, Lanes& lanes, std::size_t steps) {
  LaneStepper<Vectors>(plan, lanes).run(steps);
}

void step_lanes(const LanePlan& plan, Lanes& lanes, std::size_t steps) {
  constexpr std::array by_vectors{step_vectors<1>, step_vectors<2>, step_vectors<3>,
                                  step_vectors<4>};
  by_vectors[lanes.width / vector_lanes - 1](plan, lanes, steps);
}

constexpr DirectKernels kernels{vector_lanes, draw_steps, step_lanes, guess_steps};

}  // namespace
}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace epijump {

const DirectKernels& direct_kernels() { return *EPIJUMP_SELECTED(kernels); }

}  // namespace epijump
#endif
