#include "run/checkpoint.hpp"

namespace epijump {
namespace {

constexpr std::size_t bits_per_word = 64;

// The flags lie above the method's number.
constexpr std::uint64_t method_bits = 0xffff'ffff;
constexpr std::uint64_t only_watchers_flag = std::uint64_t{1} << 32U;
constexpr std::uint64_t measures_flag = std::uint64_t{1} << 33U;
constexpr std::uint64_t sections_flag = std::uint64_t{1} << 34U;
constexpr std::uint64_t all_flags = only_watchers_flag | measures_flag | sections_flag;

void write_sections(Sections sections, std::size_t count, std::vector<std::uint64_t>& words) {
  Writer writer(words);
  writer.word(count);
  for (const Section* section : sections) {
    if (section->empty()) continue;
    writer.word(static_cast<std::uint64_t>(section->tag()));
    writer.word(0);  // its length, once that is known
    const std::size_t first = words.size();
    section->save(writer);
    words[first - 1] = words.size() - first;
  }
}

void write_values(const Net& net, const double* slots, Writer& writer) {
  writer.numbers({slots, net.counts()});
  writer.numbers({slots + net.first_parameter(), net.parameters});
  for (std::size_t first = 0; first < net.parameters; first += bits_per_word) {
    std::uint64_t following = 0;
    for (const SeriesSlots& series : net.series) {
      const std::size_t bit = series.value - net.first_parameter() - first;
      if (bit < bits_per_word && slots[series.overridden] == 0)
        following |= std::uint64_t{1} << bit;
    }
    writer.word(following);
  }
}

void read_values(const Net& net, Slot counts, Reader& reader, double* slots) {
  const Slot first_counter = net.counts() - net.counters;
  reader.sizes({slots, first_counter});
  for (Slot counter = first_counter; counter < counts; ++counter) slots[counter] = reader.finite();
  for (double& value : std::span(slots + net.first_parameter(), net.parameters))
    value = reader.finite();
  for (std::size_t first = 0; first < net.parameters; first += bits_per_word) {
    const std::uint64_t following = reader.word();
    for (const SeriesSlots& series : net.series) {
      const std::size_t bit = series.value - net.first_parameter() - first;
      if (bit < bits_per_word) slots[series.overridden] = (following >> bit & 1U) != 0 ? 0 : 1;
    }
  }
}

}  // namespace

void write_checkpoint(const CheckpointContents& contents, std::vector<std::uint64_t>& words) {
  const State& state = contents.state;
  const Net& net = state.net;
  const bool only_watchers = net.watchers.size() < net.whens.size() * net.patches;
  const bool measures = contents.measures.any();
  std::size_t sections = 0;
  for (const Section* section : contents.sections) sections += section->empty() ? 0 : 1;

  Writer writer(words);
  writer.word(contents.method | (only_watchers ? only_watchers_flag : 0) |
              (measures ? measures_flag : 0) | (sections > 0 ? sections_flag : 0));
  writer.number(state.time);
  writer.number(std::isnan(contents.stop_time) ? math::infinity : contents.stop_time);
  writer.generator(state.random);
  if (sections > 0) write_sections(contents.sections, sections, words);
  for (std::size_t patch = 0; patch < net.patches; ++patch) {
    const double* slots = state.patch(patch);
    write_values(net, slots, writer);
    if (!contents.with_truths) continue;
    for (const std::uint32_t index : net.watching(patch))
      writer.number(slots[net.interventions[index].previous]);
  }
  if (measures) contents.measures.save(writer);
}

void extend_section(Reader checkpoint, Tag tag, std::span<const std::uint64_t> more,
                    std::vector<std::uint64_t>& words) {
  Reader source = checkpoint;
  const auto copy_until = [&](std::size_t remaining) {
    while (source.remaining() > remaining) words.push_back(source.word());
  };
  const CheckpointHead head(checkpoint);
  checkpoint.skip(1);
  while (checkpoint.word() != static_cast<std::uint64_t>(tag)) checkpoint.skip(checkpoint.word());
  copy_until(checkpoint.remaining());
  const std::uint64_t length = source.word();
  words.push_back(length + more.size());
  copy_until(source.remaining() - length);
  words.insert(words.end(), more.begin(), more.end());
  copy_until(0);
}

CheckpointShape::CheckpointShape(const Net& net, Slot new_counters, std::size_t known_interventions)
    : net_(net),
      counts_(net.counts() - new_counters),
      known_interventions_(known_interventions),
      words_before_truths_(counts_ + net.parameters +
                           (net.parameters + bits_per_word - 1) / bits_per_word),
      watchers_before_(net.patches + 1) {
  const auto count_known = [&](std::span<const std::uint32_t> whens) {
    return static_cast<std::size_t>(std::ranges::count_if(whens, [&](std::uint32_t index) {
      return net.interventions[index].number < known_interventions;
    }));
  };
  known_whens_ = count_known(net.whens);
  for (std::size_t patch = 0; patch < net.patches; ++patch)
    watchers_before_[patch + 1] = watchers_before_[patch] + count_known(net.watching(patch));
}

CheckpointHead::CheckpointHead(Reader& reader) {
  const std::uint64_t first = reader.word();
  method = static_cast<std::uint32_t>(first & method_bits);
  flags_ = first & ~method_bits;
  Reader::require((flags_ & ~all_flags) == 0, "a flag is unknown");
  time = reader.finite();
  stop_time = reader.between(-math::largest, math::infinity);
  if (stop_time > time) stop_time = math::not_a_number;
  random = reader.generator();
}

Checkpoint::Checkpoint(Reader reader, const CheckpointShape& shape)
    : head(reader), shape_(&shape), sections_(reader), patches_(reader) {
  for (std::uint64_t left = has(sections_flag) ? patches_.word() : 0; left > 0; --left) {
    patches_.skip(1);
    patches_.skip(patches_.word());
  }
}

Reader Checkpoint::from_patch(std::size_t patch) const {
  const std::size_t truths =
      has(only_watchers_flag) ? shape_->watchers_before_[patch] : patch * shape_->known_whens_;
  Reader reader = patches_;
  reader.skip(patch * shape_->words_before_truths_ + truths);
  return reader;
}

void Checkpoint::read_patch(std::size_t patch, double* slots) const {
  const Net& net = shape_->net_;
  Reader reader = from_patch(patch);
  read_values(net, shape_->counts_, reader, slots);
  const std::span<const std::uint32_t> watching = net.watching(patch);
  for (const std::uint32_t index : has(only_watchers_flag) ? watching : net.whens) {
    const Intervention& when = net.interventions[index];
    if (when.number >= shape_->known_interventions_) break;
    const double truth = reader.between(0, 1) != 0 ? 1 : 0;
    if (std::ranges::binary_search(watching, index)) slots[when.previous] = truth;
  }
}

double Checkpoint::count(std::size_t patch, std::size_t slot) const {
  Reader reader = from_patch(patch);
  reader.skip(slot);
  return reader.at_least(0);
}

void Checkpoint::read_sections(Sections owners, const PatchBlock& wanted) const {
  if (!has(sections_flag)) return;
  Reader reader = sections_;
  std::uint64_t previous = 0;
  for (std::uint64_t left = reader.word(); left > 0; --left) {
    const std::uint64_t tag = reader.word();
    const auto owner = std::ranges::find(owners, static_cast<Tag>(tag), &Section::tag);
    if (owner == owners.end()) {
      throw std::invalid_argument(
          "the saved engine state has a section with the unknown tag " + std::to_string(tag) +
          ", so it is damaged or from a newer epijump; upgrade, or run the simulation again");
    }
    Reader::require(tag > previous, "its sections are out of order");
    previous = tag;
    Reader section = reader.take(reader.word());
    (*owner)->load(section, wanted);
    Reader::require(section.remaining() == 0, "a section is too long");
  }
}

Reader Checkpoint::read_measures(Measures& measures, const PatchBlock& wanted) const {
  Reader reader = from_patch(shape_->net_.patches);
  if (has(measures_flag)) measures.load(reader, wanted);
  return reader;
}

}  // namespace epijump
