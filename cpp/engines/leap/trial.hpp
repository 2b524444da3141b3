#pragma once

#include <atomic>
#include <cstdint>

namespace epijump {

/// Lets tests make the rare paths common. No value changes the method's law.
struct LeapTrial {
  bool forced = false;  // leap wherever there are bounds, however little it pays
  double doubts = 1;    // times the usual effort on doubtful points, so leaps are longer
  double margin = 1;    // times the usual room for chance in a box
};

inline LeapTrial leap_trial;

/// How much has been leapt in this process, so that tests can tell that they exercise it.
struct LeapUsage {
  std::atomic<std::uint64_t> leaps{0};
  std::atomic<std::uint64_t> events{0};
  std::atomic<std::uint64_t> exits{0};  // leaps that ended by leaving their box
  std::atomic<std::uint64_t> doubts{0};
  std::atomic<std::uint64_t> singles{0};  // sure points that were taken one by one
};

inline LeapUsage leap_usage;

}  // namespace epijump
