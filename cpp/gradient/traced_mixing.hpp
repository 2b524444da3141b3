#pragma once

#include <map>
#include <vector>

#include "gradient/traced_slots.hpp"

namespace epijump::gradient {

/// All that passes between patches, as products with matrices.
class TracedMixing {
 public:
  TracedMixing(const Net& net, Graph& graph, TracedSlots& slots)
      : net_(net), graph_(graph), slots_(slots) {}

  /// As ForceOfInfection::find_rates.
  Value rate_of(const Infection& infection);
  /// In each patch, the sum over those with the same number.
  Value total(const std::vector<std::uint32_t>& group_of, Value summand);
  /// Where those who leave each patch by a move arrive.
  Value arrivals(const Move& move, Value leavers);
  /// What a count gains if the origin's `number` goes to the destination.
  Value carried(std::uint32_t origin, std::uint32_t destination, Value number);

 private:
  using Entries = std::vector<Entry>;

  /// The matrix is listed only the first time that it is asked for, by its owner and a number.
  Value product(const void* owner, std::size_t number, Value x,
                const std::function<void(Entries&)>& list);
  Value product(const MixingStage& stage, Value x);
  Value force_by_victim(const Infection& infection, Value prevalence);

  const Net& net_;
  Graph& graph_;
  TracedSlots& slots_;
  std::map<std::pair<const void*, std::size_t>, std::uint32_t> matrices_;
  std::map<const MixingStage*, std::vector<std::uint32_t>> lines_;     // the patches along its axis
  std::vector<std::vector<std::pair<std::uint32_t, double>>> places_;  // by victim, with presences
};

}  // namespace epijump::gradient
