#include "model/layered_mixing.hpp"

#include <algorithm>

namespace epijump {
namespace {

double largest_row_sum(const std::vector<PatchMatrix>& layers) {
  double largest = 0;
  std::vector<double> sums;
  for (const PatchMatrix& layer : layers) {
    layer.multiply(std::vector<double>(layer.size(), 1), sums);
    largest = std::max(largest, std::ranges::max(sums));
  }
  return largest;
}

}  // namespace

void LayeredMixing::finish() {
  if (empty()) return;
  region_count = regions.front().size();
  group_count = groups.front().size();
  for (const PatchMatrix& layer : regions) {
    region_columns.push_back(layer.transposed());
    entries += (layer.size() + layer.value.size()) * group_count;
  }
  for (const PatchMatrix& layer : groups) {
    group_columns.push_back(layer.transposed());
    entries += (layer.size() + layer.value.size()) * region_count * regions.size();
  }
  most_contacts = largest_row_sum(regions) * largest_row_sum(groups);
}

}  // namespace epijump
