#pragma once

// The variates on hot paths. GSL's call the system's logarithm, whose last bit depends on the
// processor, and its Poisson sampler takes time that grows with the mean.

#include "random/generator.hpp"

namespace epijump {

double standard_normal(Generator& random);
/// With scale 1.
double standard_gamma(Generator& random, double shape);
double poisson(Generator& random, double mean);
/// `trials` is a whole number up to 2^53. A probability beyond 0 or 1 counts as that limit.
double binomial(Generator& random, double trials, double probability);
/// The number of failures before the first success.
double geometric(Generator& random, double probability);

/// How many of the `marked` are among `drawn` that are taken at random from `total`.
double hypergeometric(Generator& random, double total, double marked, double drawn);

}  // namespace epijump
