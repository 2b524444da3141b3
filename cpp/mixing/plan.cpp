#include "mixing/plan.hpp"

#include <algorithm>

#include "simd/full_product.hpp"

namespace epijump {
namespace {

double largest_row_sum(const MixingAxis& axis) {
  double largest = 0;
  std::vector<double> sums;
  for (const PatchMatrix& layer : axis.layers) {
    layer.multiply(std::vector<double>(axis.size, 1), sums);
    largest = std::max(largest, std::ranges::max(sums));
  }
  return largest;
}

/// Whether every row holds every other patch, in order.
bool is_full(const PatchMatrix& matrix) {
  const std::size_t size = matrix.size();
  if (size < smallest_full_product || matrix.value.size() != size * (size - 1)) return false;
  const std::uint32_t* column = matrix.column.data();
  for (std::size_t row = 0; row < size; ++row) {
    for (std::size_t other = 0; other < size; ++other) {
      if (other != row && *column++ != other) return false;
    }
  }
  return true;
}

}  // namespace

void MixingPlan::finish() {
  if (stages.empty()) return;
  for (MixingAxis* along : {&regions, &groups}) {
    along->size = along->layers.front().size();
    for (const PatchMatrix& layer : along->layers) along->transposes.push_back(layer.transposed());
  }
  regions.stride = regions_outer ? groups.size : 1;
  groups.stride = regions_outer ? 1 : regions.size;
  from_prevalence = std::ranges::none_of(stages, &MixingStage::per_head);
  most_contacts = largest_row_sum(regions) * largest_row_sum(groups);
  if (!layered) {
    full = is_full(regions.layers.front());
    entries = regions.layers.front().value.size();
    return;
  }
  for (const PatchMatrix& layer : regions.layers)
    entries += (layer.size() + layer.value.size()) * groups.size;
  for (const PatchMatrix& layer : groups.layers)
    entries += (layer.size() + layer.value.size()) * regions.size * regions.layers.size();
}

bool MixingPlan::hosts_visitors(std::size_t patch) const {
  if (stages.back().has_contact_rate()) return false;
  bool visited = false;
  for_each_term(stages.back().reversed(), patch, [&](std::size_t home, double share) {
    visited = visited || (home != patch && share > 0);
  });
  return visited;
}

}  // namespace epijump
