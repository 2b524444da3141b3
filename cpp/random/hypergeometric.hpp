#pragma once

#include "random/generator.hpp"

namespace epijump {

/// How many of the `marked` are among `drawn` that are taken at random from `total`.
double hypergeometric(Generator& random, double total, double marked, double drawn);

}  // namespace epijump
