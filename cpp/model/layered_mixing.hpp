#pragma once

#include <cstddef>
#include <vector>

#include "model/patch_matrix.hpp"

namespace epijump {

/// Mixing along two axes, in layers. Each patch is one group of one region. Groups mix by contacts,
/// and regions by contacts or visits. With a single axis there is one region.
///
/// A layer of the whole pairs one matrix of each axis, and has the number
/// `region layer * groups.size() + group layer`. Their product is never formed.
struct LayeredMixing {
  std::vector<PatchMatrix> regions;  // rows are residents; visits have just one
  std::vector<PatchMatrix> groups;
  bool regions_outer = true;  // else the groups are the outer axis of the patches

  // Derived by finish().
  std::vector<PatchMatrix> region_columns;
  std::vector<PatchMatrix> group_columns;
  std::size_t region_count = 0;
  std::size_t group_count = 0;
  std::size_t entries = 0;   // the multiplications that it takes to apply every layer once
  double most_contacts = 0;  // the largest sum of a row of any layer

  void finish();

  [[nodiscard]] bool empty() const { return regions.empty(); }
  [[nodiscard]] std::size_t layers() const { return regions.size() * groups.size(); }
  [[nodiscard]] std::size_t patch(std::size_t region, std::size_t group) const {
    return regions_outer ? region * group_count + group : group * region_count + region;
  }
  [[nodiscard]] std::size_t region_of(std::size_t patch) const {
    return regions_outer ? patch / group_count : patch % region_count;
  }

  /// Calls visit(region, group, patch) for every patch.
  template <class Visit>
  void for_each_patch(Visit visit) const {
    for (std::size_t region = 0; region < region_count; ++region) {
      for (std::size_t group = 0; group < group_count; ++group)
        visit(region, group, patch(region, group));
    }
  }
};

}  // namespace epijump
