// How a Replicate is saved and taken up again. The words are: the method, the time, the stop time
// and the generator; for each patch the counts, hidden ones too, each parameter's value and whether
// it follows its Series, and each When's previous truth; then, unless the replicate has stopped,
// the engine's own. A flag in the first word says that each patch has only the truths of the Whens
// that watch it. Another says that the measures in force come between the patches and the engine,
// and a third that the recent firings, for the windows of reports, come before those. A fourth
// says that a switch has yet to make the flip that follows this instant.

#include <utility>

#include "run/replicate.hpp"

namespace epijump {
namespace {

constexpr std::size_t head_words = 7;
constexpr std::size_t flags_per_word = 64;
constexpr std::uint64_t only_watchers_flag = std::uint64_t{1} << 32U;
constexpr std::uint64_t measures_flag = std::uint64_t{1} << 33U;
constexpr std::uint64_t recent_flag = std::uint64_t{1} << 34U;
constexpr std::uint64_t holding_flag = std::uint64_t{1} << 35U;
constexpr std::uint64_t all_flags = only_watchers_flag | measures_flag | recent_flag | holding_flag;

/// Counts that come from a continuous method are rounded so that their running total is too.
void make_whole(std::span<double> counts, bool may_round) {
  double exact_total = 0;
  double whole_total = 0;
  for (double& count : counts) {
    const bool whole = count == std::floor(count);
    Reader::require(whole || may_round, "a count is not whole");
    exact_total += count;
    if (!whole) count = std::max(std::nearbyint(exact_total) - whole_total, 0.0);
    whole_total += count;
  }
  Reader::require(whole_total < count_limit, "the counts are too large");
}

/// Rounds a chain's stages so that they add up to its count, which is whole.
void make_stages_whole(const Chain& chain, double* row, bool may_round) {
  const std::span<double> stages(row + chain.first_stage, chain.stages);
  make_whole(stages, may_round);
  double& largest = *std::ranges::max_element(stages);
  largest += row[chain.count] - chain.added_up(row);
  Reader::require(largest >= 0, "the stages of a delay do not add up");
}

}  // namespace

void Replicate::load_counts(Reader& reader, std::size_t patch) {
  const bool may_round = job_.from.restructured;
  double* row = state_.patch(patch);
  const Slot saved = net_.counts() - job_.from.new_counters;
  const Slot first_counter = net_.counts() - net_.counters;
  reader.sizes({row, first_counter});
  for (Slot counter = first_counter; counter < saved; ++counter) {
    row[counter] = reader.finite();
    if (net_.integrated || !net_.continuous) row[counter] = std::max(row[counter], 0.0);
  }
  std::copy_n(job_.initial.row(index_, patch) + saved, job_.from.new_counters, row + saved);
  for (const Chain& chain : net_.chains) {
    Reader::require(
        std::abs(chain.added_up(row) - row[chain.count]) <= 1e-9 * row[chain.count] + 1e-9,
        "the stages of a delay do not add up");
  }
  if (net_.continuous) return;
  make_whole({row, net_.visible}, may_round);
  for (const Chain& chain : net_.chains) make_stages_whole(chain, row, may_round);
  for (Slot counter = first_counter; counter < net_.counts(); ++counter)
    make_whole({row + counter, 1}, may_round);
}

void Replicate::save(Writer& writer) const {
  const bool only_watchers = net_.watchers.size() < net_.whens.size() * net_.patches;
  const bool measures = schedule_.measures().any();
  writer.word(job_.method->number | (only_watchers ? only_watchers_flag : 0) |
              (measures ? measures_flag : 0) | (recorder_.has_windows() ? recent_flag : 0) |
              (schedule_.holds_flip() ? holding_flag : 0));
  writer.number(state_.time);
  writer.number(stopped() ? interventions_.stop_time() : math::infinity);
  writer.generator(state_.random);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double* row = state_.patch(patch);
    writer.numbers({row, net_.counts()});
    writer.numbers({row + net_.first_parameter(), net_.parameters});
    for (std::size_t first = 0; first < net_.parameters; first += flags_per_word) {
      std::uint64_t following = 0;
      for (const SeriesSlots& series : net_.series) {
        const std::size_t bit = series.value - net_.first_parameter() - first;
        if (bit < flags_per_word && row[series.overridden] == 0)
          following |= std::uint64_t{1} << bit;
      }
      writer.word(following);
    }
    for (const std::uint32_t index : net_.watching(patch))
      writer.number(row[net_.interventions[index].previous]);
  }
  if (recorder_.has_windows()) recorder_.recent().save(writer);
  if (measures) schedule_.measures().save(writer);
  if (!stopped()) engine_->save(writer);
}

void Replicate::load_conditions(Reader& reader, std::size_t patch, bool only_watchers) {
  const std::span<const std::uint32_t> watching = net_.watching(patch);
  for (const std::uint32_t index : only_watchers ? watching : net_.whens) {
    const Intervention& each = net_.interventions[index];
    if (each.number >= job_.course.known_interventions) break;
    const double truth = reader.between(0, 1) != 0 ? 1 : 0;
    if (std::ranges::binary_search(watching, index)) state_.patch(patch)[each.previous] = truth;
  }
}

void Replicate::load_patch(Reader& reader, std::size_t patch, bool only_watchers) {
  double* row = state_.patch(patch);
  load_counts(reader, patch);
  for (std::size_t index = 0; index < net_.parameters; ++index)
    row[net_.first_parameter() + index] = reader.finite();
  for (std::size_t first = 0; first < net_.parameters; first += flags_per_word) {
    const std::uint64_t following = reader.word();
    for (const SeriesSlots& series : net_.series) {
      const std::size_t bit = series.value - net_.first_parameter() - first;
      if (bit < flags_per_word) row[series.overridden] = (following >> bit & 1U) != 0 ? 0 : 1;
    }
  }
  load_conditions(reader, patch, only_watchers);
}

void Replicate::load_state(Reader& reader, bool only_watchers) {
  reader.between(state_.time, state_.time);
  const double stop_time = reader.between(-math::largest, math::infinity);
  if (stop_time <= state_.time) interventions_.set_stop_time(stop_time);
  state_.random = reader.generator();
  for (std::size_t patch = 0; patch < net_.patches; ++patch)
    load_patch(reader, patch, only_watchers);
}

/// True if any value is other than it was.
bool Replicate::change_parameters() {
  bool differs = false;
  for (const std::uint32_t index : job_.from.changed_parameters) {
    const Slot slot = net_.first_parameter() + index;
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      double* row = state_.patch(patch);
      const double value = job_.parameters.row(index_, patch)[index];
      differs = differs || row[slot] != value;
      row[slot] = value;
      for (const SeriesSlots& series : net_.series) {
        if (series.value == slot) row[series.overridden] = 0;
      }
    }
  }
  return differs;
}

Reader Replicate::saved(std::size_t block) const {
  const Continuation& from = job_.from;
  const std::span<const std::uint32_t> ancestors = job_.descent.ancestors;
  const std::size_t source =
      ancestors.empty() ? index_ : ancestors[block * job_.rows.replicates + index_];
  const std::uint64_t first = from.offsets[source];
  const std::uint64_t last = from.offsets[source + 1];
  Reader::require(first <= last && last <= from.words.size(), "its index is out of range");
  return Reader(from.words.subspan(first, last - first));
}

/// It is later than the start if the last row waited for a change.
double Replicate::saved_time() const {
  const double start = job_.course.start;
  double time = start;
  for (std::size_t block = 0; block < job_.descent.blocks; ++block) {
    Reader reader = saved(block);
    reader.skip(1);
    time = std::max(time, reader.between(start, start + 1e-6 * (1 + std::abs(start))));
  }
  return time;
}

/// All were saved by this very net, and none has stopped, so each patch has the same place in all.
void Replicate::load_spliced() {
  const Descent& descent = job_.descent;
  std::vector<Reader> readers;
  readers.reserve(descent.blocks);
  for (std::size_t block = 0; block < descent.blocks; ++block) readers.push_back(saved(block));
  std::vector<std::size_t> places{head_words};
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    Reader reader = readers[descent.block_of[patch]];
    reader.skip(places.back());
    const std::size_t before = reader.remaining();
    load_patch(reader, patch, true);
    places.push_back(places.back() + before - reader.remaining());
  }
  for (std::uint32_t block = 0; block < descent.blocks; ++block) {
    const std::uint64_t head = readers[block].word();
    const auto own = [&](std::size_t patch) { return descent.block_of[patch] == block; };
    readers[block].skip(places.back() - 1);
    if ((head & recent_flag) != 0) recorder_.recent().load(readers[block], own);
    if ((head & measures_flag) != 0) schedule_.measures().load(readers[block], own);
  }
  change_parameters();
  schedule_.apply();
  const auto count = [&](std::size_t block, std::size_t patch, std::size_t slot) {
    Reader reader = saved(block);
    reader.skip(places[patch] + slot);
    return reader.at_least(0);
  };
  engine_->take_over_blocks({readers, descent.block_of, count});
  interventions_.arm();
}

void Replicate::load() {
  const Continuation& from = job_.from;
  Reader reader = saved(0);
  const std::uint64_t head = reader.word();
  const bool same_method = (head & ~all_flags) == job_.method->number;
  Reader::require(same_method || from.restructured, "it is of another method");
  load_state(reader, (head & only_watchers_flag) != 0);
  if ((head & recent_flag) != 0) recorder_.recent().load(reader, [](std::size_t) { return true; });
  if ((head & measures_flag) != 0) schedule_.measures().load(reader);
  if (stopped()) {  // nothing changes after a stop, so the values are those of its time
    const double now = std::exchange(state_.time, interventions_.stop_time());
    schedule_.apply();
    end();
    state_.time = now;
    interventions_.arm();
    return;
  }
  if (from.restructured) change_parameters();
  const auto apply_schedule = [&] {
    (head & holding_flag) != 0 ? schedule_.apply_holding() : schedule_.apply();
  };
  apply_schedule();

  if (!same_method) {
    engine_->start();
  } else if (from.restructured) {
    engine_->take_over(reader);
  } else {
    engine_->load(reader);
    Reader::require(reader.remaining() == 0, "it is too long");
    if (change_parameters()) {
      apply_schedule();
      state_.agenda.clocks_first = true;
      engine_->restart();
    }
  }
  interventions_.arm();
}

}  // namespace epijump
