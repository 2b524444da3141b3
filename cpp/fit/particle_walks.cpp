#include "fit/particle_walks.hpp"

#include "timeline/walk_steps.hpp"

namespace epijump {
namespace {

Slot add_between(ParticlePrograms& programs, Slot value, double low, double high) {
  return programs.add(Op::Min, programs.add(Op::LessEqual, programs.add_literal(low), value),
                      programs.add(Op::LessEqual, value, programs.add_literal(high)));
}

/// As Walks::check_arguments.
Slot add_validity(ParticlePrograms& programs, const RandomWalk& walk) {
  const double lowest = walk.scale == Scale::Linear ? -math::largest : math::smallest_normal;
  const double highest = walk.scale == Scale::Logit ? Generator::just_below_one : math::largest;
  Slot valid = add_between(programs, walk.level, lowest, highest);
  valid = programs.add(Op::Min, valid, add_between(programs, walk.sd, 0, math::largest));
  for (const Slot share : {walk.memory, walk.shared})
    valid = programs.add(Op::Min, valid, add_between(programs, share, 0, 1));
  return valid;
}

Slot add_shifted(ParticlePrograms& programs, const RandomWalk& walk, Slot offset) {
  if (walk.scale == Scale::Linear) return programs.add(Op::Add, walk.level, offset);
  const Slot limited =
      programs.add(Op::Max, programs.add(Op::Min, offset, programs.add_literal(math::exp_range)),
                   programs.add_literal(-math::exp_range));
  const Slot grown =
      programs.add(Op::Multiply, walk.level, programs.add(Op::Exp, limited, limited));
  if (walk.scale == Scale::Log) return grown;
  const Slot rest = programs.add(Op::Subtract, programs.add_literal(1), walk.level);
  return programs.add(Op::Divide, grown, programs.add(Op::Add, grown, rest));
}

}  // namespace

ParticleWalks::ParticleWalks(const Job& job, const Columns& columns, ParticlePrograms& programs,
                             std::size_t members)
    : net_(*job.net),
      origin_(job.course.origin),
      given_(job.course.given_steps),
      columns_(columns),
      programs_(programs),
      members_(members) {
  for (const RandomWalk& walk : net_.walks) add(walk, programs);
}

void ParticleWalks::add(const RandomWalk& walk, ParticlePrograms& programs) {
  Arrays& arrays = arrays_.emplace_back();
  const auto input = [&](Slot& array) {
    const Slot value = programs.add_input();
    array = programs.array_of(value);
    return value;
  };
  const auto remembered = [&](Slot slot) {
    const Slot value = programs.add_input();
    programs.assign(value, slot, arrays.shift);
    return value;
  };
  const auto times = [&](Slot a, Slot b) { return programs.add(Op::Multiply, a, b); };
  const auto root = [&](Slot a) { return programs.add(Op::Sqrt, a, a); };
  const Slot offset = input(arrays.offset);
  const Slot shared = remembered(walk.shared);
  const Slot normal = programs.add(
      Op::Add, times(root(shared), input(arrays.common_normal)),
      times(root(programs.add(Op::Subtract, net_.one(), shared)), input(arrays.normal)));
  arrays.next_offset =
      programs.array_for(programs.add(Op::Add, times(remembered(walk.memory), offset),
                                      times(remembered(walk.sd), normal)),
                         arrays.step);
  arrays.shared = programs.array_of(shared);
  zeros_ = programs.array_for(programs.zero, arrays.step);

  const SeriesSlots& parameter = net_.series[walk.series];
  const Slot valid = add_validity(programs, walk);
  Slot value = add_shifted(programs, walk, offset);
  programs.require(valid, arrays.shift);
  // Zero times what is not finite is not zero.
  const Slot test = times(programs.add(Op::Add, value, offset), programs.zero);
  programs.require(programs.add(Op::Equal, test, programs.zero), arrays.shift);
  if (columns_.own.slots[parameter.overridden]) {
    const Slot follows = programs.add_afresh(Op::Equal, parameter.overridden, programs.zero);
    programs.assign(offset, programs.add(Op::Gate, follows, offset), arrays.shift);
    value = programs.add(Op::Add, programs.add(Op::Gate, follows, value),
                         programs.add_afresh(Op::Gate, parameter.overridden, parameter.value));
  }
  arrays.value = programs.array_for(value, arrays.shift);
  arrays.parameter = programs.array_of(parameter.value);
  arrays.reads_own = !programs.is_common(valid);
}

void ParticleWalks::begin_row(const Chunk& chunk, double time) {
  if (net_.walks.empty()) return;
  auto& [seeds, next_knots] = members_[chunk.member];
  seeds.assign(&chunk.random[2 * chunk.lanes], &chunk.random[3 * chunk.lanes]);
  next_knots.clear();
  for (const RandomWalk& walk : net_.walks)
    next_knots.push_back(walk_steps::knot_after(walk, origin_, time));
}

void ParticleWalks::copy_patches(const RandomWalk& walk, const Chunk& chunk, Slot from,
                                 double* to) {
  for (const std::size_t patch : walk.patches)
    std::copy_n(chunk.array(from) + patch * chunk.lanes, chunk.lanes, to + patch * chunk.lanes);
}

void ParticleWalks::draw_normals(const Chunk& chunk, std::size_t index, std::uint64_t knot) const {
  using namespace walk_steps;
  const RandomWalk& walk = net_.walks[index];
  const Arrays& arrays = arrays_[index];
  const std::uint64_t* seeds = members_[chunk.member].seeds.data();
  for (const std::size_t patch : walk.patches) {
    chunk.kernels.walk_normals(seeds, salt(walk, knot, patch),
                               chunk.array(arrays.normal) + patch * chunk.lanes, chunk.lanes);
  }
  if (!chunk.kernels.any_differ(chunk.array(arrays.shared), chunk.array(zeros_), chunk.cells))
    return;
  double* common = chunk.array(arrays.common_normal);
  chunk.kernels.walk_normals(seeds, salt(walk, knot, all_patches), common, chunk.lanes);
  for (std::size_t patch = 1; patch < net_.patches; ++patch)
    std::copy_n(common, chunk.lanes, common + patch * chunk.lanes);
}

void ParticleWalks::step(const Chunk& chunk, double time) {
  using namespace walk_steps;
  for (std::size_t index = 0; index < net_.walks.size(); ++index) {
    const RandomWalk& walk = net_.walks[index];
    const Arrays& arrays = arrays_[index];
    double* offsets = chunk.column(columns_.offsets + index);
    for (std::uint64_t& knot = members_[chunk.member].next_knots[index];
         is_reached(knot_time(walk, origin_, knot), time); ++knot) {
      const GivenSteps* given = given_steps_of(given_, walk, knot);
      if (given == nullptr) {
        draw_normals(chunk, index, knot);
      } else {
        std::fill_n(chunk.array(arrays.normal), chunk.cells, 0);
        std::fill_n(chunk.array(arrays.common_normal), chunk.cells, 0);
      }
      std::copy_n(offsets, chunk.cells, chunk.array(arrays.offset));
      chunk.run(arrays.step);
      copy_patches(walk, chunk, arrays.next_offset, offsets);
      for (std::size_t lane = 0; given != nullptr && lane < chunk.count; ++lane) {
        for (const std::size_t patch : walk.patches)
          offsets[patch * chunk.lanes + lane] += given->at(chunk.first + lane, knot, patch);
      }
    }
  }
}

void ParticleWalks::set_value(const Chunk& chunk, std::size_t index) const {
  const Arrays& arrays = arrays_[index];
  double* offsets = chunk.column(columns_.offsets + index);
  if (arrays.reads_own) chunk.run(programs_.own);
  std::copy_n(offsets, chunk.cells, chunk.array(arrays.offset));
  chunk.run(arrays.shift);
  std::copy_n(chunk.array(arrays.offset), chunk.cells, offsets);
  copy_patches(net_.walks[index], chunk, arrays.value, chunk.array(arrays.parameter));
}

}  // namespace epijump
