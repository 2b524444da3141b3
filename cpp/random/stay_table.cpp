#include "random/stay_table.hpp"

#include <algorithm>
#include <array>
#include <ranges>
#include <utility>

#include "math/elementary.hpp"

namespace epijump {
namespace {

double polynomial(const StayTable& table, std::size_t piece, double share) {
  double value = 0;
  for (std::size_t power = StayTable::terms; power-- > 0;)
    value = value * share + table.coefficients[piece * StayTable::terms + power];
  return value;
}

}  // namespace

bool StayTable::valid() const {
  return hazards.size() > 1 && coefficients.size() == (hazards.size() - 1) * terms;
}

std::size_t StayTable::piece_at(double hazard) const {
  const auto second = hazards.begin() + 1;
  return static_cast<std::size_t>(std::upper_bound(second, hazards.end() - 1, hazard) - second);
}

double StayTable::stay(double hazard) const {
  const std::size_t piece = piece_at(hazard);
  const double share = (hazard - hazards[piece]) / (hazards[piece + 1] - hazards[piece]);
  return polynomial(*this, piece, share);
}

double StayTable::hazard(double stay) const {
  if (!(stay > coefficients[0])) return 0;
  const std::size_t last = hazards.size() - 2;
  const auto pieces = std::views::iota(std::size_t{0}, last);
  const auto passed = [&](std::size_t piece) { return coefficients[(piece + 1) * terms] < stay; };
  const auto piece =
      static_cast<std::size_t>(std::ranges::partition_point(pieces, passed) - pieces.begin());
  double share = 0;
  if (piece == last) {
    share = (stay - coefficients[last * terms]) / coefficients[last * terms + 1];
  } else {
    double step = 1;
    for (int halvings = 0; halvings < 53; ++halvings) {
      step /= 2;
      if (polynomial(*this, piece, share + step) <= stay) share += step;
    }
  }
  return hazards[piece] + share * (hazards[piece + 1] - hazards[piece]);
}

double StayTable::partial_mean(std::size_t piece, double hazard) const {
  // The nodes and weights of Gauss and Legendre, which suffice since no piece is wider than 1.
  constexpr std::array<std::pair<double, double>, 4> rule{
      {{0.1834346424956498, 0.3626837833783620},
       {0.5255324099163290, 0.3137066458778873},
       {0.7966664774136267, 0.2223810344533745},
       {0.9602898564975363, 0.1012285362903763}}};
  const double width = hazards[piece + 1] - hazards[piece];
  const double half = std::min(hazard - hazards[piece], width) / 2;
  double sum = 0;
  for (const auto& [node, weight] : rule) {
    for (const double past : {half * (1 - node), half * (1 + node)})
      sum += weight * polynomial(*this, piece, past / width) * math::exp(-hazards[piece] - past);
  }
  return sum * half;
}

}  // namespace epijump
