#include "fit/scalar_particle.hpp"

#include "fit/population.hpp"
#include "run/worker.hpp"

namespace epijump {

ScalarParticle::ScalarParticle(const Job& whole, Job stretch, Columns& columns, Guide& guide,
                               std::span<std::uint32_t> sources)
    : parameters(whole.net->patches * whole.net->parameters),
      whole_(whole),
      net_(*whole.net),
      columns_(columns),
      guide_(guide),
      sources_(sources),
      job_(std::move(stretch)),
      state_(net_),
      measures_(state_),
      flip_(state_),
      walks_(state_, whole.course.origin),
      sections_{&flip_, &walks_},
      shape_(net_) {
  job_.parameters = {parameters.data(), 0, net_.parameters};
  // Without words of the engine's, it starts afresh.
  job_.from.restructured = job_.method->save_steps == nullptr;
  for (const auto& carried : columns.carried)
    sections_.push_back(&views_.emplace_back(*carried, *this));
  std::ranges::sort(sections_, {}, &Section::tag);
}

void ScalarParticle::aim(std::size_t row, std::span<const std::uint32_t> changed_parameters,
                         std::span<const std::uint32_t> founders) {
  if (row_ == 0 && row > 0) replicate_.reset();
  row_ = row;
  aim_at_row(job_, whole_, row);
  if (row == 0) return;
  job_.from.changed_parameters.assign(changed_parameters.begin(), changed_parameters.end());
  job_.descent.ancestors = sources_;
  job_.descent.founders = founders;
}

void ScalarParticle::write_columns() {
  const Guide::Saved& common = guide_.earlier;
  const std::vector<Slot>& kept = columns_.own.kept;
  state_.time = common.state.time;
  state_.slots = common.state.slots;
  columns_.own.measures ? measures_.clear() : measures_.copy_from(common.measures);
  common.flip_waits ? flip_.note() : flip_.clear();
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    for (std::size_t column = 0; column < kept.size(); ++column)
      state_.patch(patch)[kept[column]] = ancestor.at(column, patch);
    columns_.load_extras(ancestor.patches[patch], patch, measures_, walks_);
  }
  std::vector<std::uint64_t>& words = checkpoints_.items;
  write_checkpoint({job_.method->number, math::not_a_number, state_, measures_, sections_}, words);
  Writer writer(words);
  if (!job_.from.restructured)
    job_.method->save_steps(writer, whole_.course.start, job_.settings.options.at("dt"),
                            state_.time);
}

/// The first serves every block that has none of its own.
void ScalarParticle::make_checkpoints(std::size_t particle) {
  auto& [words, offsets] = checkpoints_;
  words.clear();
  write_columns();
  offsets = {0, words.size()};
  const auto source = [&](std::size_t block) -> std::uint32_t& {
    return sources_[block * job_.rows.replicates + particle];
  };
  for (std::size_t block = 0; block < job_.descent.blocks; ++block) source(block) = 0;
  for (std::size_t patch = 0; columns_.has_asides && patch < net_.patches; ++patch) {
    const Aside* aside = Aside::in(ancestor.at(columns_.aside, patch));
    std::uint32_t& own = source(job_.descent.block_of[patch]);
    if (aside == nullptr || aside->checkpoint.empty() || own != 0) continue;
    own = static_cast<std::uint32_t>(offsets.size() - 1);
    words.insert(words.end(), aside->checkpoint.begin(), aside->checkpoint.end());
    offsets.push_back(words.size());
  }
  job_.from.words = words;
  job_.from.offsets = offsets;
}

bool ScalarParticle::run(std::size_t particle, const std::function<void()>& check_in) {
  if (row_ > 0) make_checkpoints(particle);
  if (!replicate_) replicate_ = std::make_unique<Replicate>(job_);
  replicate_->state().check_in = check_in;
  replicate_->begin(particle);
  for (Budget budget = budget_between_check_ins; !replicate_->run(budget);
       budget = budget_between_check_ins)
    check_in();
  logs.clear();
  replicate_->finish(logs);
  return !logs.checkpoints.items().empty();
}

void ScalarParticle::store(std::size_t member) {
  const std::vector<std::uint64_t>& words = logs.checkpoints.items();
  if (columns_.has_asides && !guide_.is_abreast(*replicate_))
    return columns_.set_aside(result, words, member);
  const std::vector<Slot>& kept = columns_.own.kept;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double* slots = replicate_->state().patch(patch);
    for (std::size_t column = 0; column < kept.size(); ++column)
      result.at(column, patch) = slots[kept[column]];
    columns_.store_extras(result.patches[patch], patch, slots, replicate_->schedule(), member);
  }
  if (!views_.empty()) Checkpoint(Reader(words), shape_).read_sections(sections_, {});
}

}  // namespace epijump
