#pragma once

// The variates on hot paths. GSL's call the system's logarithm, whose last bit depends on the
// processor, and its Poisson sampler takes time that grows with the mean.

#include "random/generator.hpp"

namespace epijump {

double standard_normal(Generator& random);
/// With scale 1.
double standard_gamma(Generator& random, double shape);
double poisson(Generator& random, double mean);
/// The number of failures before the first success.
double geometric(Generator& random, double probability);

}  // namespace epijump
