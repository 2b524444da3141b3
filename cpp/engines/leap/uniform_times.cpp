#include "engines/leap/uniform_times.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "random/variates.hpp"

namespace epijump {
namespace {

constexpr std::uint64_t most_placed = 4;     // so few points are given a uniform time each
constexpr std::uint64_t most_tossed = 1024;  // so few are shared out by a random bit each

/// Words 0 and 1 are the keys of the halves.
std::uint64_t word(const UniformTimes& stretch, std::uint64_t index) {
  return keyed_word(stretch.key, index);
}

double middle(const UniformTimes& stretch) {
  return stretch.start + (stretch.end - stretch.start) / 2;
}

/// Whether the clock has no time between its ends, so that all its points lie at the end.
bool is_instant(const UniformTimes& stretch) {
  return !(stretch.start < middle(stretch) && middle(stretch) < stretch.end);
}

double placed(const UniformTimes& stretch, std::uint64_t point) {
  const double share = Generator::one_to_two(word(stretch, 2 + point)) - 1;
  const double time = stretch.start + share * (stretch.end - stretch.start);
  return time > stretch.start ? std::min(time, stretch.end)
                              : std::nextafter(stretch.start, stretch.end);
}

/// std::popcount calls a library function, unless the whole build assumes a newer processor.
std::uint64_t ones(std::uint64_t bits) {
  bits -= (bits >> 1U) & 0x5555555555555555U;
  bits = (bits & 0x3333333333333333U) + ((bits >> 2U) & 0x3333333333333333U);
  return (((bits + (bits >> 4U)) & 0x0f0f0f0f0f0f0f0fU) * 0x0101010101010101U) >> 56U;
}

std::uint64_t in_first_half(const UniformTimes& stretch) {
  if (stretch.count > most_tossed) {
    Generator random = Generator::seeded(word(stretch, 2), word(stretch, 3));
    return static_cast<std::uint64_t>(binomial(random, static_cast<double>(stretch.count), 0.5));
  }
  std::uint64_t heads = ones(word(stretch, 2) & ((std::uint64_t{1} << stretch.count % 64) - 1));
  for (std::uint64_t index = 0; index < stretch.count / 64; ++index)
    heads += ones(word(stretch, 3 + index));
  return heads;
}

std::pair<UniformTimes, UniformTimes> halves(const UniformTimes& whole) {
  const std::uint64_t early = in_first_half(whole);
  return {{whole.start, middle(whole), early, word(whole, 0)},
          {middle(whole), whole.end, whole.count - early, word(whole, 1)}};
}

}  // namespace

std::uint64_t UniformTimes::until(double time) const {
  if (time >= end) return count;
  if (time <= start) return 0;
  std::uint64_t passed = 0;
  UniformTimes part = *this;
  while (part.count > most_placed && !is_instant(part)) {
    const auto [early, late] = halves(part);
    passed += time < early.end ? 0 : early.count;
    part = time < early.end ? early : late;
  }
  if (is_instant(part)) return passed;
  for (std::uint64_t point = 0; point < part.count; ++point)
    passed += placed(part, point) <= time ? 1 : 0;
  return passed;
}

double UniformTimes::time_of(std::uint64_t earlier) const {
  UniformTimes part = *this;
  while (part.count > most_placed && !is_instant(part)) {
    const auto [early, late] = halves(part);
    part = earlier < early.count ? early : late;
    earlier -= earlier < early.count ? 0 : early.count;
  }
  if (is_instant(part)) return part.end;
  std::array<double, most_placed> times{};
  for (std::uint64_t point = 0; point < most_placed; ++point)
    times[point] = point < part.count ? placed(part, point) : math::infinity;
  std::ranges::sort(times);
  return times[earlier];
}

// NOLINTNEXTLINE(misc-no-recursion): the count halves at each level
void UniformTimes::for_each(double from, double to,
                            const std::function<void(double)>& visit) const {
  if (end <= from || start > to) return;
  if (count > most_placed && !is_instant(*this)) {
    const auto [early, late] = halves(*this);
    early.for_each(from, to, visit);
    late.for_each(from, to, visit);
    return;
  }
  for (std::uint64_t point = 0; point < count; ++point) {
    const double time = is_instant(*this) ? end : placed(*this, point);
    if (from < time && time <= to) visit(time);
  }
}

}  // namespace epijump
