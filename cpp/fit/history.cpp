#include "fit/history.hpp"

#include <numeric>

namespace epijump {

History::History(const Job& job, const Pass& pass, PassResult& result)
    : job_(job),
      pass_(pass),
      result_(result),
      particles_(job.rows.replicates),
      patches_(job.net->patches),
      blocks_(job.descent.blocks) {
  const std::size_t size = job.rows.selection.size() * job.rows.times.size() * patches_;
  if (pass.keep_means) result.means.assign(size, math::not_a_number);
  result.samples.resize(size * pass.samples);
}

void History::keep_means(std::size_t row, const Population& population, const Weights& weights) {
  const Selection& selection = job_.rows.selection;
  for (std::size_t variable = 0; variable < selection.size(); ++variable) {
    const bool whole =
        !job_.net->continuous && variable + selection.definitions.size() < selection.size();
    for (std::size_t patch = 0; patch < patches_; ++patch) {
      const std::uint64_t* word = &population.values[variable * particles_ * patches_ + patch];
      double sum = 0;
      double total = 0;
      for (const double weight : weights.weights(pass_.block_of[patch])) {
        if (weight > 0)
          sum += weight * (whole ? static_cast<double>(*word) : std::bit_cast<double>(*word));
        total += weight;
        word += patches_;
      }
      result_.means[(variable * job_.rows.times.size() + row) * patches_ + patch] = sum / total;
    }
  }
}

std::vector<std::uint32_t> History::choose(std::span<const std::uint32_t> ancestors,
                                           std::size_t count, std::size_t row) const {
  Generator random = Generator::seeded(seed_for(job_.seed, row, Streams::Choice), 0);
  std::vector<std::uint32_t> order(particles_);
  std::iota(order.begin(), order.end(), 0);
  std::vector<std::uint32_t> chosen(blocks_ * count);
  for (std::size_t draw = 0; draw < count; ++draw) {
    const std::size_t place = draw % particles_;
    std::swap(order[place], order[place + random.below(particles_ - place)]);
    for (std::size_t block = 0; block < blocks_; ++block)
      chosen[block * count + draw] = ancestors[block * particles_ + order[place]];
  }
  return chosen;
}

void History::copy(const std::vector<std::uint64_t>& values, std::span<const std::uint32_t> chosen,
                   std::size_t row, std::size_t rows, std::vector<std::uint64_t>& into) const {
  const std::size_t count = chosen.size() / blocks_;
  for (std::size_t variable = 0; variable < job_.rows.selection.size(); ++variable) {
    for (std::size_t draw = 0; draw < count; ++draw) {
      for (std::size_t patch = 0; patch < patches_; ++patch) {
        const std::size_t particle = chosen[pass_.block_of[patch] * count + draw];
        into[((variable * count + draw) * rows + row) * patches_ + patch] =
            values[(variable * particles_ + particle) * patches_ + patch];
      }
    }
  }
}

void History::keep(std::size_t row, const Population& population, const Weights& weights,
                   std::span<const std::uint32_t> ancestors) {
  if (pass_.keep_means) keep_means(row, population, weights);
  if (pass_.samples > 0)
    copy(population.values, choose(ancestors, pass_.samples, row), row, job_.rows.times.size(),
         result_.samples);
  if (pass_.keep_paths)
    rows_.push_back({population.values, {ancestors.begin(), ancestors.end()}, population.triggers});
}

void History::prepend_triggers(const Ragged<Trigger>& triggers,
                               std::span<const std::uint32_t> chosen,
                               std::vector<std::vector<Trigger>>& reversed) const {
  for (std::size_t draw = 0; draw < pass_.draws && !triggers.items.empty(); ++draw) {
    for (std::size_t block = blocks_; block-- > 0;) {
      const std::size_t particle = chosen[block * pass_.draws + draw];
      for (std::size_t at = triggers.offsets[particle + 1]; at-- > triggers.offsets[particle];) {
        const Trigger& trigger = triggers.items[at];
        if (pass_.block_of[static_cast<std::size_t>(std::max(trigger.patch, 0))] == block)
          reversed[draw].push_back(trigger);
      }
    }
  }
}

void History::finish(Population& population, std::span<const std::uint32_t> ancestors) {
  const std::size_t draws = pass_.draws;
  if (draws == 0) return;
  std::vector<std::uint32_t> chosen = choose(ancestors, draws, job_.rows.times.size());
  const std::size_t rows = std::max<std::size_t>(rows_.size(), 1);
  result_.paths.resize(job_.rows.selection.size() * draws * rows * patches_);
  copy(population.values, chosen, rows - 1, rows, result_.paths);
  population.save(chosen, result_);
  std::vector<std::vector<Trigger>> reversed(draws);
  for (std::size_t row = rows_.size(); row-- > 0;) {
    copy(rows_[row].values, chosen, row, rows, result_.paths);
    prepend_triggers(rows_[row].triggers, chosen, reversed);
    for (std::size_t place = 0; row > 0 && place < chosen.size(); ++place)
      chosen[place] = rows_[row - 1].ancestors[place / draws * particles_ + chosen[place]];
  }
  Ragged<Trigger>& triggers = result_.triggers;
  triggers.offsets = {0};
  for (std::vector<Trigger>& list : reversed) {
    std::ranges::reverse(list);
    std::ranges::stable_sort(list, {}, &Trigger::time);
    triggers.items.insert(triggers.items.end(), list.begin(), list.end());
    triggers.offsets.push_back(triggers.items.size());
  }
}

}  // namespace epijump
