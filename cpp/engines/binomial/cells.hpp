#pragma once

#include <cstddef>
#include <cstdint>

#include "containers/large_vector.hpp"
#include "engines/binomial/scheme.hpp"

namespace epijump {

/// Patches or replicates side by side, for the binomial method's vector code. Each slot or
/// transition has an array of `width` cells.
struct Cells {
  static constexpr std::size_t widest_vector = 8;
  static constexpr std::size_t most = 128;  // so that a step's scratch stays in the nearest cache

  /// `slot_arrays` is at least the number of counts, which come first.
  Cells(const Scheme& drawn_by, std::size_t cells, std::size_t slot_arrays)
      : scheme(drawn_by),
        width((cells + widest_vector - 1) / widest_vector * widest_vector),
        keys(width),
        lengths(width, 1),
        slots(slot_arrays * width, 1),
        rates(scheme.net.transitions.size() * width),
        noises(rates),
        firings(rates),
        onwards(rates),
        left(scheme.net.counts() * width),
        exposures(5 * width),
        float_width((width + 2 * widest_vector - 1) / (2 * widest_vector) * (2 * widest_vector)),
        floats(7 * float_width) {}

  const Scheme& scheme;
  std::size_t width;
  LargeVector<std::uint64_t> keys;
  LargeVector<double> lengths;
  LargeVector<double> slots;
  LargeVector<double> rates;  // [transition], as are the next three; a step turns them into hazards
  LargeVector<double> noises;
  LargeVector<double> firings;

  // Scratch.
  LargeVector<double> onwards;
  LargeVector<double> left;
  LargeVector<double> exposures;  // arrays for noisy_exposures()
  std::size_t float_width;        // a vector holds twice as many floats
  LargeVector<float> floats;      // arrays for GuessedVariates
};

/// Replicates of one patch as cells, with all that they need to go from step to step.
struct ReplicateCells : Cells {
  static constexpr std::size_t lanes = 32;
  template <class Value>
  struct alignas(64) Array : std::array<Value, lanes> {};

  ReplicateCells(const Scheme& drawn_by, double step)
      : Cells(drawn_by, lanes, drawn_by.net.width()), dt(step), tallies(rates) {}

  double dt;
  std::uint32_t active = 0;     // a bit for each lane that holds a replicate
  LargeVector<double> tallies;  // [transition]: firings since the last row
  alignas(64) std::array<std::uint64_t, 4 * lanes> random{};  // [word]
  Array<double> time{};
  Array<double> origin{};  // of the CutGrid, as is the next
  Array<double> passed{};
  Array<double> pause{};    // see LaneKernel::Seat
  Array<double> horizon{};  // the pause or the next row, whichever is first
};

struct LaneReport {
  bool stepped = false;
  std::uint32_t unusual = 0;  // a bit for each lane that needs its own engine
  std::uint32_t arrived = 0;  // and for each that is at its horizon
};

/// The vector code for one instruction set.
struct BinomialKernels {
  /// Draws the firings as Scheme::draw does, and applies them to the counts.
  void (*step_cells)(Cells& cells);
  /// Takes one step in every active lane, or in none if some lane's step would be unusual.
  LaneReport (*step_replicates)(ReplicateCells& cells);
};

/// Those of the selected instruction set.
BinomialKernels binomial_kernels();

}  // namespace epijump
