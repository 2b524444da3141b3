#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "containers/large_vector.hpp"
#include "engines/lanes/guessed_steps.hpp"
#include "engines/lanes/plan.hpp"
#include "random/generator.hpp"

namespace epijump {

/// Replicates side by side. Each slot, term or word has an array of `width` lanes.
struct Lanes {
  std::size_t width = 0;
  std::uint32_t active = 0;          // a bit for each lane that holds a replicate
  double* slots = nullptr;           // [slot]
  double* running = nullptr;         // [term]: scratch
  std::uint64_t* tallies = nullptr;  // [j]: twice the firings of transitions 0 .. j
  std::uint64_t* random = nullptr;   // [word]
  double* time = nullptr;            // of the last step
  double* horizon = nullptr;         // a step beyond it needs attention

  // The step in progress, while attend() runs.
  double* next = nullptr;
  double* target = nullptr;

  /// Called before a step is applied, with the lanes in which it passes the horizon and those in
  /// which something else is unusual. Their generators have given the step's two numbers. To cancel
  /// a lane's step, set its target to NaN and its next time. Returning false ends the run of steps.
  bool (*attend)(void* owner, std::uint32_t late, std::uint32_t unusual) = nullptr;
  void* owner = nullptr;

  /// Lays out empty lanes in these vectors, for a net with so many slots.
  void arrange(const LanePlan& plan, std::size_t slot_count, std::size_t lanes,
               LargeVector<double>& reals, LargeVector<std::uint64_t>& words) {
    // Ones are harmless in an idle lane.
    reals.assign((slot_count + plan.rates.size() + 4) * lanes, 1);
    words.assign((plan.transitions + 4) * lanes, 1);
    width = lanes;
    active = 0;
    time = reals.data();
    horizon = time + lanes;
    next = horizon + lanes;
    target = next + lanes;
    running = target + lanes;
    slots = running + plan.rates.size() * lanes;
    random = words.data();
    tallies = random + 4 * lanes;
  }
};

/// The vector code for one instruction set.
struct DirectKernels {
  std::size_t vector_lanes;
  /// `count` is a multiple of 32.
  void (*draw_steps)(Generator& random, double* waits, double* choices, std::size_t count);
  /// `lanes.width` is one to four vectors.
  void (*step_lanes)(const LanePlan& plan, Lanes& lanes, std::size_t steps);
  /// Returns how many of the GuessedSteps::steps draws it used.
  std::size_t (*guess_steps)(GuessedSteps& tables, GuessedSteps::Round& round, const double* waits,
                             const double* choices);
};

inline constexpr std::size_t most_vectors = 4;

const DirectKernels& direct_kernels();

}  // namespace epijump
