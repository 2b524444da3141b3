// One round of GuessedSteps. Highway includes this file once for each instruction set.

#if defined(EPIJUMP_GUESS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef EPIJUMP_GUESS_INL
#undef EPIJUMP_GUESS_INL
#else
#define EPIJUMP_GUESS_INL
#endif

#include "engines/lanes/guessed_steps.hpp"
#include "engines/lanes/rows-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace epijump::HWY_NAMESPACE {

/// Lane i of the result is lane i - distance of `values`, or 0.
HWY_INLINE Word slide_up(Word values, std::size_t distance) {
  const Word from = hn::And(hn::Iota(Words(), 0) - word(distance), word(vector_lanes - 1));
  const Word moved = hn::TableLookupLanes(values, hn::IndicesFromVec(Words(), from));
  return hn::IfThenZeroElse(hn::FirstN(Words(), distance), moved);
}

HWY_INLINE Word last_lane(Word values) {
  return hn::TableLookupLanes(values, hn::IndicesFromVec(Words(), word(vector_lanes - 1)));
}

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

}  // namespace epijump::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
