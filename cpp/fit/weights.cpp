#include "fit/weights.hpp"

#include <utility>

#include "fit/densities.hpp"

namespace epijump {

Weights::Weights(const Job& job, const Pass& pass, const Population& population)
    : job_(job),
      pass_(pass),
      population_(population),
      particles_(job.rows.replicates),
      stride_(padded(particles_)),
      weights_(job.descent.blocks * stride_),
      invalid_(particles_) {}

bool Weights::has_data(std::size_t row) const {
  const std::size_t columns = pass_.columns.size();
  return !std::ranges::all_of(pass_.reports.subspan(row * columns, columns),
                              [](double report) { return std::isnan(report); });
}

const std::uint64_t* Weights::arguments(const Column& column, std::size_t which) const {
  const std::size_t variable =
      job_.rows.selection.size() - 2 * (job_.net->observations.size() - column.observation) + which;
  return &population_.values[variable * particles_ * job_.net->patches + column.patch];
}

void Weights::add_column(const Column& column, double report, std::size_t first,
                         std::size_t count) {
  DensityBatch batch;  // NOLINT(*-member-init): scratch
  const std::size_t patches = job_.net->patches;
  for (std::size_t which = 0; which < 2; ++which) {
    const std::uint64_t* words = arguments(column, which) + first * patches;
    for (std::size_t cell = 0; cell < count; ++cell)
      batch.arguments[which][cell] = std::bit_cast<double>(words[cell * patches]);
  }
  const ReportLaw law = job_.net->observations[column.observation].law();
  batch.evaluate(law, report, count);
  const DensityBatch::Array& densities = batch.densities;
  const DensityKernels& kernels = density_kernels();
  if (pass_.floor > 0) kernels.add_floor(batch, math::log(pass_.floor), count);
  double* logarithms = &weights_[pass_.block_of[column.patch] * stride_ + first];
  for (std::size_t cell = 0; cell < count; ++cell) logarithms[cell] += densities[cell];
  if (!kernels.any_missing(batch, count)) return;
  for (std::size_t cell = 0; cell < count; ++cell) {
    if (!std::isnan(densities[cell])) continue;
    logarithms[cell] = -math::infinity;
    invalid_[first + cell] = static_cast<std::uint32_t>(&column - pass_.columns.data()) + 1;
    any_invalid_.store(true, std::memory_order_relaxed);
  }
}

void Weights::weigh(std::size_t row, std::size_t first, std::size_t count) {
  const std::size_t end = first + count;
  for (std::size_t block = 0; block < job_.descent.blocks; ++block) {
    for (std::size_t particle = first; particle < end; ++particle)
      weights_[block * stride_ + particle] =
          population_.failures.failed(particle) ? -math::infinity : 0;
  }
  const double* report = pass_.reports.data() + row * pass_.columns.size();
  for (const Column& column : pass_.columns) {
    for (std::size_t from = first; from < end && !std::isnan(*report); from += DensityBatch::most)
      add_column(column, *report, from, std::min(DensityBatch::most, end - from));
    ++report;
  }
}

void Weights::report_problems(std::size_t row, PassResult& into) {
  const Failures& failures = population_.failures;
  if (!any_invalid_.exchange(false) && !failures.any()) return;
  if (into.first_problem.empty() && failures.any()) into.first_problem = failures.message();
  for (std::size_t particle = 0; particle < particles_; ++particle) {
    const std::uint32_t invalid = std::exchange(invalid_[particle], 0);
    into.meaningless += invalid != 0 || failures.failed(particle) ? 1 : 0;
    if (invalid == 0 || !into.first_problem.empty()) continue;
    const Net& net = *job_.net;
    const Column& column = pass_.columns[invalid - 1];
    const Observation& observation = net.observations[column.observation];
    const double first = std::bit_cast<double>(arguments(column, 0)[particle * net.patches]);
    const double second = std::bit_cast<double>(arguments(column, 1)[particle * net.patches]);
    const char* needed = observation.law().unmet_requirement(first, second);
    into.first_problem =
        described(observation, first, second) + " at t = " + text(job_.rows.times[row]) +
        (net.patch_names.empty() ? "" : " in patch '" + net.patch_names[column.patch] + "'") +
        ". It needs " + (needed != nullptr ? needed : "some spread, to have a density") + ".";
  }
}

Weights::Summary Weights::normalise(std::size_t block) {
  double* weights = &weights_[block * stride_];
  std::fill(weights + particles_, weights + stride_, -math::infinity);
  const double top = fit_kernels().exponentiate(weights, particles_);
  const bool impossible = top == -math::infinity;
  for (std::size_t particle = 0; impossible && particle < particles_; ++particle)
    weights[particle] = population_.failures.failed(particle) ? 0 : 1;
  double total = 0;
  double squares = 0;
  for (const double weight : std::span(weights, particles_)) {
    total += weight;
    squares += weight * weight;
  }
  if (impossible) return {top, 0, total};
  // A particle that fails is lost to every block, but must count only once. So the blocks divide
  // the logarithm of the share that is left among them, by the failures that each has caused.
  const Failures& failures = population_.failures;
  double lost = 0;
  double caused = 0;
  for (std::size_t particle = 0; failures.any() && particle < particles_; ++particle) {
    if (!failures.failed(particle)) continue;
    lost += 1;
    caused += pass_.block_of[failures.patch(particle)] == block ? 1 : 0;
  }
  const auto all = static_cast<double>(particles_);
  const double excused = caused < lost ? (caused / lost - 1) * math::log(1 - lost / all) : 0;
  return {top + math::log(total / all) + excused, total * total / squares, total};
}

void resample(std::span<const double> weights, double total, double offset,
              std::span<std::uint32_t> ancestors) {
  // Each particle marks where its offspring begin. One that has none is overwritten by the next.
  // This takes no branch that depends on the weights.
  std::size_t end = weights.size();
  while (weights[end - 1] == 0) --end;
  const auto places = static_cast<double>(ancestors.size());
  const double scale = places / total;
  std::ranges::fill(ancestors, 0);
  double before = 0;
  for (std::uint32_t particle = 0; particle < end; ++particle) {
    const double place = before * scale + offset;
    if (place >= places) break;
    ancestors[static_cast<std::size_t>(static_cast<std::int64_t>(place))] = particle;
    before += weights[particle];
  }
  std::uint32_t latest = 0;
  for (std::uint32_t& ancestor : ancestors) ancestor = latest = std::max(latest, ancestor);
}

}  // namespace epijump
