// The SIR model written out by hand, to show how much is lost by reading a model at run time. It
// uses the package's generator and logarithm, records nothing, and is compiled for the very
// processor that runs it.

#include <array>
#include <cstddef>

#include "random/generator.hpp"

namespace {

constexpr double beta = 0.3 / 1e6;
constexpr double recovery_rate = 0.1;
constexpr double end_time = 300;

/// Arrays of lanes, which the compiler turns into vectors.
template <std::size_t Lanes>
double outbreaks(std::uint64_t first_replicate) {
  using epijump::Generator;
  using Row = std::array<double, Lanes>;
  Row susceptible{};
  Row infectious{};
  Row time{};
  Row events{};
  std::array<std::array<std::uint64_t, Lanes>, 4> words{};
  for (std::size_t lane = 0; lane < Lanes; ++lane) {
    susceptible[lane] = 999'000;
    infectious[lane] = 1000;
    const Generator random = Generator::seeded(1, first_replicate + lane);
    for (std::size_t word = 0; word < 4; ++word) words[word][lane] = random.words[word];
  }
  const auto step = [&](std::size_t lane) {
    Generator random{{words[0][lane], words[1][lane], words[2][lane], words[3][lane]}};
    const double infection = beta * susceptible[lane] * infectious[lane];
    const double total = infection + recovery_rate * infectious[lane];
    time[lane] += random.exponential() / total;
    const double fires = time[lane] < end_time ? 1 : 0;
    const double infects = random.uniform() * total < infection ? fires : 0;
    susceptible[lane] -= infects;
    infectious[lane] += 2 * infects - fires;
    events[lane] += fires;
    for (std::size_t word = 0; word < 4; ++word) words[word][lane] = random.words[word];
  };
  while (*std::ranges::min_element(time) < end_time) {
    for (std::size_t round = 0; round < 256; ++round) {
      for (std::size_t lane = 0; lane < Lanes; ++lane) step(lane);
    }
  }
  double total = 0;
  for (const double count : events) total += count;
  return total;
}

}  // namespace

// Each returns the number of events.
extern "C" double one_outbreak() { return outbreaks<1>(0); }
extern "C" double thirty_two_outbreaks() { return outbreaks<32>(0); }
