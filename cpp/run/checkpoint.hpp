// The layout of a checkpoint, which is part of the file format. Its 64-bit words are:
//
//   head      the method's number with the flags, the time, the stop time and the generator
//   sections  if flagged: how many, and for each its Tag, its length and its owner's words
//   patches   for each: its counts, hidden ones too; each parameter's value; a bit for each that
//             follows its Series; and each When's previous truth, or if flagged only those of the
//             Whens that watch it
//   measures  if flagged: those in force, as Measures writes them
//   engine    unless the replicate has stopped: the engine's own

#pragma once

#include <span>
#include <vector>

#include "state/archive.hpp"
#include "state/state.hpp"
#include "timeline/measures.hpp"

namespace epijump {

using Sections = std::span<Section* const>;  // in the order of their tags

/// What a checkpoint is written from.
struct CheckpointContents {
  std::uint32_t method;
  double stop_time;  // NaN if the replicate has not stopped
  const State& state;
  const Measures& measures;
  Sections sections;
  bool with_truths = true;  // without them, it must be read as knowing no intervention
};

/// Appends all but the engine's words.
void write_checkpoint(const CheckpointContents& contents, std::vector<std::uint64_t>& words);

/// Appends a copy of a checkpoint, with `more` words at the end of one of its sections.
void extend_section(Reader checkpoint, Tag tag, std::span<const std::uint64_t> more,
                    std::vector<std::uint64_t>& words);

/// What the patches of some checkpoints hold, which may be less than the net that reads them has.
class CheckpointShape {
 public:
  /// They lack the last `new_counters` counts, and the Whens numbered `known_interventions` and up.
  explicit CheckpointShape(const Net& net, Slot new_counters = 0,
                           std::size_t known_interventions = ~std::size_t{0});

 private:
  friend class Checkpoint;

  const Net& net_;
  Slot counts_;
  std::size_t known_interventions_;
  std::size_t words_before_truths_;
  std::size_t known_whens_;
  std::vector<std::size_t> watchers_before_;  // by patch, and one more: those that are known
};

/// The first words of a checkpoint, which can be read without a net.
struct CheckpointHead {
  explicit CheckpointHead(Reader& reader);

  std::uint32_t method = 0;
  double time = 0;
  double stop_time = 0;  // NaN if the replicate has not stopped
  Generator random;

 private:
  friend class Checkpoint;

  std::uint64_t flags_ = 0;
};

/// Reads a checkpoint in place, a part at a time, and refuses a damaged one.
class Checkpoint {
 public:
  Checkpoint(Reader reader, const CheckpointShape& shape);

  /// Fills a patch's counts, parameters and previous truths, and says which Series it follows.
  void read_patch(std::size_t patch, double* slots) const;
  [[nodiscard]] double count(std::size_t patch, std::size_t slot) const;
  /// Hands each section to its owner.
  void read_sections(Sections owners, const PatchBlock& wanted) const;
  /// Adds the measures in force, and returns the engine's words, which follow them.
  Reader read_measures(Measures& measures, const PatchBlock& wanted) const;
  /// From a patch's first word on. The words after the patches are where one more would be.
  [[nodiscard]] Reader from_patch(std::size_t patch) const;

  CheckpointHead head;

 private:
  [[nodiscard]] bool has(std::uint64_t flag) const { return (head.flags_ & flag) != 0; }

  const CheckpointShape* shape_;
  Reader sections_;
  Reader patches_;
};

}  // namespace epijump
