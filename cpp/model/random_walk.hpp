#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "model/program.hpp"

namespace epijump {

/// Checkpoints hold these numbers.
enum class Scale : std::uint8_t { Log, Logit, Linear };

/// What one parameter follows in some patches. The parameter is also among
/// Net::series, and its Series has no times in those patches.
struct RandomWalk {
  std::string name;          // of the parameter
  std::uint32_t series = 0;  // index into Net::series
  std::vector<std::uint32_t> patches;
  // By patch, the first that takes the same steps. It is empty if each patch has its own.
  std::vector<std::uint32_t> leaders;
  std::uint64_t stream = 0;  // sets its steps apart from those of other walks
  double every = 0;
  Scale scale = Scale::Log;

  Program program;              // computes the four slots below from parameters
  bool reads_measured = false;  // some of those parameters are in Net::measured
  Slot level = 0;
  Slot sd = 0;
  Slot memory = 0;
  Slot shared = 0;
};

}  // namespace epijump
