#pragma once

// The no-U-turn sampler (Hoffman and Gelman 2014), with multinomial choice and the criterion of
// Betancourt (2017).

#include "posterior/density.hpp"
#include "random/generator.hpp"

namespace epijump::posterior {

struct Phase {
  Vector position;
  double height = 0;  // the log-density
  Vector gradient;
  Vector momentum;
};

struct Transition {
  Phase end;
  double energy = 0;
  double acceptance = 0;  // the mean over the path
  std::size_t leapfrogs = 0;
  bool diverged = false;  // meeting a place of density 0 also ends a path, but is not counted so
};

/// `strides` has the length of a leapfrog step in each coordinate, for a momentum of 1.
Transition no_u_turn(Density& density, Phase start, View strides, int most_doublings,
                     Generator& random);

}  // namespace epijump::posterior
