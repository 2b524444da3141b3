#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <span>
#include <vector>

namespace epijump {

/// The indices of the rows in which some count differs by at least `share` from the last row kept.
/// `last` is the row kept before these.
inline std::vector<std::int64_t> rows_that_moved(std::span<const std::int64_t> rows,
                                                 std::vector<std::int64_t> last, double share) {
  const auto near = [&](std::int64_t count, std::int64_t kept) {
    return count == kept ||
           static_cast<double>(std::abs(count - kept)) < share * static_cast<double>(kept);
  };
  std::vector<std::int64_t> kept;
  for (std::size_t index = 0; !last.empty() && (index + 1) * last.size() <= rows.size(); ++index) {
    const auto row = rows.subspan(index * last.size(), last.size());
    if (std::ranges::equal(row, last, near)) continue;
    std::ranges::copy(row, last.begin());
    kept.push_back(static_cast<std::int64_t>(index));
  }
  return kept;
}

}  // namespace epijump
