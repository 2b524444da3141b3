#pragma once

#include <cstddef>
#include <vector>

#include "master/poller.hpp"

namespace epijump {

/// The probability of each number of infections, from 0 to `susceptible`, in a closed SIR outbreak.
/// Infection is at the rate alpha S I and recovery at gamma I, where gamma is above 0.
std::vector<double> final_size_distribution(std::size_t susceptible, std::size_t infectious,
                                            double alpha, double gamma, Poller& poller);

}  // namespace epijump
