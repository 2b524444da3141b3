#pragma once

#include <atomic>
#include <cstdint>

namespace epijump {

/// For tests: use tables wherever there are bounds, however little they pay, and narrow boxes.
inline bool tables_forced = false;

/// How much has been drawn from tables in this process, so that tests can tell that they reach it.
struct TableUsage {
  std::atomic<std::uint64_t> events{0};
  std::atomic<std::uint64_t> candidates{0};
  std::atomic<std::uint64_t> doubts{0};    // candidates that the bounds could not settle
  std::atomic<std::uint64_t> excesses{0};  // candidates from beyond the table
  std::atomic<std::uint64_t> exits{0};     // counts that left their box
  std::atomic<std::uint64_t> tables{0};
  std::atomic<std::uint64_t> shapes{0};
  std::atomic<std::uint64_t> retreats{0};  // to single steps
};

inline TableUsage table_usage;

}  // namespace epijump
