#pragma once

#include <functional>

#include "fit/pass.hpp"

namespace epijump {

/// One pass of a bootstrap particle filter (Gordon, Salmond and Smith 1993), or with several blocks
/// of the block particle filter (Rebeschini and van Handel 2015). About every 50 ms the caller's
/// thread calls `poll` with the share that is done, and an exception from that cancels the pass.
PassResult run_filter(Job job, const Pass& pass, const std::function<void(double)>& poll);

}  // namespace epijump
