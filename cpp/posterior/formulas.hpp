#pragma once

#include <vector>

#include "model/program.hpp"
#include "posterior/matrix.hpp"

namespace epijump::posterior {

/// A program whose inputs are its first slots, and which can be differentiated in reverse.
struct Formulas {
  Vector slots;  // with the constants in place
  Program program;
  std::vector<Slot> outputs;
  Vector adjoints;

  void evaluate(View inputs, std::span<double> results);

  /// Adds the derivatives by the inputs of a weighted sum of the last results.
  void pull_back(View weights, std::span<double> by_inputs);
};

/// A log-density of some inputs, in cubic pieces. Beyond its knots it is minus infinity.
struct Curve {
  std::vector<Slot> inputs;
  Vector knots;
  Vector heights;
  Vector slopes;

  /// Returns the sum over the inputs, and adds its derivatives.
  double add(View point, std::span<double> gradient) const;
};

}  // namespace epijump::posterior
