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

Walks::Walks(State& state, double origin, std::span<const GivenSteps> given)
    : Section(Tag::Walks),
      net_(state.net),
      state_(state),
      origin_(origin),
      given_(given),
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

double Walks::normal_at(const RandomWalk& walk, std::uint64_t knot, std::size_t patch) const {
  using namespace walk_steps;
  const Due due = knot_time(walk, origin_, knot);
  const auto kept = std::ranges::partition_point(
      kept_, [&](const KeptSteps& steps) { return !is_reached(due, steps.until); });
  std::uint64_t key = key_;
  if (kept != kept_.end()) {
    const std::uint64_t own = salt(walk, knot, patch);
    const auto found = std::ranges::lower_bound(kept->normals, own, {}, &KeptSteps::Normal::first);
    if (found != kept->normals.end() && found->first == own) return found->second;
    if (!kept->keys.empty()) key = kept->keys[std::min(patch, kept->keys.size() - 1)];
  }
  return walk_steps::step(key, walk, knot, patch, state_.patch(patch)[walk.shared]);
}

void Walks::step(std::size_t patch) {
  using namespace walk_steps;
  const double* slots = state_.patch(patch);
  for (auto& [walk, offset, knot] : positions(patch)) {
    for (; knot != 0 && is_reached(knot_time(*walk, origin_, knot), state_.time); ++knot) {
      const double memory = slots[walk->memory];
      if (const GivenSteps* given = given_steps_of(given_, *walk, knot)) {
        offset = next_offset(offset, memory, 1, given->at(state_.replicate, knot, patch));
      } else {
        offset = next_offset(offset, memory, slots[walk->sd], normal_at(*walk, knot, patch));
      }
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
  if (keys.empty()) writer.word(normals.size());
  for (const auto& [salt, normal] : normals) {
    writer.word(salt);
    writer.number(normal);
  }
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
    for (std::uint64_t& key : steps.keys) key = reader.word();
    if (steps.keys.empty()) steps.normals.resize(reader.below(reader.remaining()));
    for (auto& [salt, normal] : steps.normals) {
      salt = reader.word();
      normal = reader.finite();
    }
    Reader::require(std::ranges::is_sorted(steps.normals), "a number is out of range");
    kept_.push_back(std::move(steps));
  }
}

}  // namespace epijump
