#include "timeline/walks.hpp"

#include <numeric>

#include "timeline/walk_steps.hpp"

namespace epijump {
namespace {

// A label has the patch, the parameter and the scale, from its high bits down.
constexpr unsigned patch_shift = 32;
constexpr unsigned parameter_shift = 2;

bool is_share(double value) { return value >= 0 && value <= 1; }

}  // namespace

Walks::Walks(State& state, double origin)
    : Section(Tag::Walks),
      net_(state.net),
      state_(state),
      origin_(origin),
      first_(net_.patches + 1) {
  for (const RandomWalk& walk : net_.walks) {
    for (const std::uint32_t patch : walk.patches) ++first_[patch + 1];
  }
  std::partial_sum(first_.begin(), first_.end(), first_.begin());
  positions_.resize(first_.back());
  std::vector<std::size_t> unfilled = first_;
  for (const RandomWalk& walk : net_.walks) {
    for (const std::uint32_t patch : walk.patches) positions_[unfilled[patch]++].walk = &walk;
  }
}

void Walks::clear() {
  kept_.clear();
  for (Position& position : positions_) position = {position.walk};
}

void Walks::renew(Generator& random) { key_ = walk_steps::key_of(random); }

void Walks::infer_offsets() {
  for (Position& position : positions_) position.offset = math::not_a_number;
}

std::uint64_t Walks::key_at(Due knot, std::size_t patch) const {
  const auto kept = std::ranges::partition_point(
      kept_, [&](const KeptSteps& steps) { return !walk_steps::is_reached(knot, steps.until); });
  return kept == kept_.end() ? key_ : kept->keys[std::min(patch, kept->keys.size() - 1)];
}

void Walks::step(std::size_t patch) {
  using namespace walk_steps;
  const double* slots = state_.patch(patch);
  for (auto& [walk, offset, knot] : positions(patch)) {
    for (; knot != 0 && is_reached(knot_time(*walk, origin_, knot), state_.time); ++knot) {
      const std::uint64_t key = key_at(knot_time(*walk, origin_, knot), patch);
      const double normal = walk_steps::step(key, *walk, knot, patch, slots[walk->shared]);
      offset = next_offset(offset, slots[walk->memory], slots[walk->sd], normal);
    }
  }
}

void Walks::check_arguments(const RandomWalk& walk, std::size_t patch) const {
  const double* slots = state_.patch(patch);
  const auto require = [&](bool met, const char* role, Slot slot, const char* rule) {
    if (met) return;
    state_.fail("the RandomWalk of " + walk.name + " has " + role + " = " + text(slots[slot]),
                patch, std::string("It must be ") + rule + ".");
  };
  const double level = slots[walk.level];
  require(walk.scale != Scale::Log || level > 0, "level", walk.level, "above 0 on the log scale");
  require(walk.scale != Scale::Logit || (level > 0 && level < 1), "level", walk.level,
          "between 0 and 1 on the logit scale");
  require(math::is_rate(slots[walk.sd]), "sd", walk.sd, "finite, and 0 or more");
  require(is_share(slots[walk.memory]), "memory", walk.memory, "from 0 to 1");
  require(is_share(slots[walk.shared]), "shared", walk.shared, "from 0 to 1");
}

Due Walks::set_values(std::size_t patch, Measures& measures, Due next_of_series) {
  using namespace walk_steps;
  double* slots = state_.patch(patch);
  Due next;
  for (auto& [walk, offset, knot] : positions(patch)) {
    const SeriesSlots& parameter = net_.series[walk->series];
    if (slots[parameter.overridden] != 0) {
      offset = 0;
      knot = 0;
      continue;
    }
    // Walks come after those that they read, even through a measure.
    if (walk->reads_measured) measures.apply(patch, next_of_series);
    execute(walk->program, slots);
    check_arguments(*walk, patch);
    double& value = slots[parameter.value];
    if (knot == 0) {
      knot = knot_after(*walk, origin_, state_.time);
      if (std::isnan(offset)) offset = offset_of(walk->scale, slots[walk->level], value);
    }
    value = shifted(walk->scale, slots[walk->level], offset);
    if (!std::isfinite(value) || !std::isfinite(offset)) {
      state_.fail("the RandomWalk of " + walk->name + " has left the range of numbers", patch,
                  "Check its level, and give it a smaller sd or a memory below 1.");
    }
    next = earlier(next, knot_time(*walk, origin_, knot));
  }
  return next;
}

std::uint64_t Walks::label(const RandomWalk& walk, std::size_t patch) const {
  const std::uint64_t parameter = net_.series[walk.series].value - net_.first_parameter();
  return std::uint64_t{patch} << patch_shift | parameter << parameter_shift |
         static_cast<std::uint64_t>(walk.scale);
}

void Walks::KeptSteps::save(Writer& writer) const {
  writer.number(until);
  writer.word(keys.size());
  for (const std::uint64_t key : keys) writer.word(key);
}

void Walks::save(Writer& writer) const {
  writer.word(key_);
  writer.word(positions_.size());
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    for (std::size_t index = first_[patch]; index < first_[patch + 1]; ++index) {
      writer.word(label(*positions_[index].walk, patch));
      writer.number(positions_[index].offset);
    }
  }
  for (const KeptSteps& steps : kept_) {
    if (steps.until > state_.time) steps.save(writer);
  }
}

void Walks::load(Reader& reader, const PatchBlock& wanted) {
  key_ = reader.word();
  for (std::size_t left = reader.below(reader.remaining()); left > 0; --left) {
    const std::uint64_t saved_label = reader.word();
    const double offset = reader.finite();
    const std::size_t patch = saved_label >> patch_shift;
    Reader::require(patch < net_.patches, "an index is out of range");
    if (!wanted.holds(patch)) continue;
    for (Position& position : positions(patch)) {
      if (label(*position.walk, patch) == saved_label) position.offset = offset;
    }
  }
  while (reader.remaining() > 0) {
    KeptSteps steps{reader.at_least(kept_.empty() ? origin_ : kept_.back().until), {}};
    steps.keys.resize(reader.below(net_.patches + 1));
    Reader::require(!steps.keys.empty(), "a number is out of range");
    for (std::uint64_t& key : steps.keys) key = reader.word();
    kept_.push_back(std::move(steps));
  }
}

}  // namespace epijump
