#include "run/rounding.hpp"

#include <utility>
#include <vector>

#include "run/checkpoint.hpp"

namespace epijump {
namespace {

/// The pivotal method of Deville and Tillé. One count holds the fraction that is left over so far.
/// It and the next count pool their fractions, and one of them becomes whole, with the chance that
/// keeps both means.
void round_in_turn(std::span<double* const> counts, Generator& random) {
  double nobody = 0;
  double* holder = &nobody;
  double held = 0;
  for (double* count : counts) {
    const double whole = std::floor(*count);
    const double own = std::exchange(*count, whole) - whole;
    if (own == 0) continue;
    const double pooled = held + own;
    if (pooled < 1) {
      if (held == 0 || random.uniform() * pooled < own) holder = count;
      held = pooled;
    } else {
      const bool holder_goes_up = random.uniform() * (2 - pooled) < 1 - own;
      *(holder_goes_up ? std::exchange(holder, count) : count) += 1;
      held = pooled - 1;
    }
  }
  if (random.uniform() < held) *holder += 1;
}

/// If a checkpoint has RecentFirings, they are its first section. A window adds up the latest ones,
/// so it is their running total that is rounded.
void round_recent_firings(const Net& net, std::span<std::uint64_t> sections, Generator& random) {
  Reader reader(sections);
  if (sections.empty()) return;
  reader.skip(1);
  if (reader.word() != static_cast<std::uint64_t>(Tag::RecentFirings)) return;
  reader.skip(1);
  const std::size_t stretches = reader.word();
  reader.skip(stretches);
  const std::span<std::uint64_t> firings = sections.last(reader.remaining());
  const std::size_t width = net.patches * net.observed_firings.size();
  reader.skip(stretches * width);
  for (std::size_t place = 0; place < width; ++place) {
    double left_over = random.uniform();
    for (std::size_t stretch = 0; stretch < stretches; ++stretch) {
      std::uint64_t& word = firings[stretch * width + place];
      left_over += std::bit_cast<double>(word);
      word = std::bit_cast<std::uint64_t>(std::floor(left_over));
      left_over -= std::floor(left_over);
    }
  }
}

}  // namespace

void round_counts(const Net& net, std::span<std::uint64_t> checkpoint, Generator random) {
  const CheckpointShape shape(net);
  const Checkpoint saved(Reader(checkpoint), shape);
  Reader rest(checkpoint);
  const CheckpointHead head(rest);
  const std::size_t in_sections = rest.remaining() - saved.from_patch(0).remaining();
  round_recent_firings(net, checkpoint.last(rest.remaining()).first(in_sections), random);
  State state(net);
  std::vector<double*> members;
  for (std::size_t patch = 0; patch < net.patches; ++patch) {
    double* slots = state.patch(patch);
    saved.read_patch(patch, slots);
    for (Slot count = 0; count < net.visible; ++count) {
      const auto chain = std::ranges::find(net.chains, count, &Chain::count);
      const Chain own = chain == net.chains.end() ? Chain{count, count, 1} : *chain;
      for (Slot stage = 0; stage < own.stages; ++stage)
        members.push_back(slots + own.first_stage + stage);
    }
    for (Slot counter = net.counts() - net.counters; counter < net.counts(); ++counter)
      slots[counter] = std::floor(std::max(slots[counter], 0.0) + random.uniform());
  }
  round_in_turn(members, random);
  for (std::size_t patch = 0; patch < net.patches; ++patch) {
    double* slots = state.patch(patch);
    for (const Chain& chain : net.chains) slots[chain.count] = chain.added_up(slots);
    std::ranges::transform(slots, slots + net.counts(),
                           checkpoint.last(saved.from_patch(patch).remaining()).begin(),
                           [](double count) { return std::bit_cast<std::uint64_t>(count); });
  }
}

}  // namespace epijump
