#include "master/final_size.hpp"

#include <utility>

namespace epijump {

std::vector<double> final_size_distribution(std::size_t susceptible, std::size_t infectious,
                                            double alpha, double gamma, Poller& poller) {
  constexpr double tiniest = 1e-280;  // keeps clear of denormal numbers, which are slow
  std::vector<double> sizes(susceptible + 1);
  // By the number of recoveries: the probability that the latest infection came after just so many.
  // It is zero outside [first, last).
  std::vector<double> arrivals(susceptible + infectious + 1);
  arrivals[0] = 1;
  std::size_t first = 0;
  std::size_t last = 1;
  for (std::size_t infections = 0; infections <= susceptible && first < last; ++infections) {
    const double odds = alpha * static_cast<double>(susceptible - infections) / gamma;
    const double recovery = 1 / (1 + odds);
    const double infection = odds < 1 ? odds * recovery : 1 - recovery;
    const std::size_t cases = infectious + infections;
    double passing = 0;  // the probability of going on to the next number of recoveries
    std::size_t recoveries = first;
    for (; recoveries < cases && (recoveries < last || passing > tiniest); ++recoveries) {
      const double visit = passing + arrivals[recoveries];
      arrivals[recoveries] = visit * infection;
      passing = visit * recovery;
    }
    if (recoveries == cases) sizes[infections] = passing + std::exchange(arrivals[cases], 0);
    last = recoveries;
    poller.add(last - first);
    while (first < last && arrivals[first] < tiniest) arrivals[first++] = 0;
    while (first < last && arrivals[last - 1] < tiniest) arrivals[--last] = 0;
  }
  return sizes;
}

}  // namespace epijump
