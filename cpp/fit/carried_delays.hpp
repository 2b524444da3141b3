#pragma once

#include <vector>

#include "fit/delay_plan.hpp"

namespace epijump {

/// The Pipeline in columns, where the delays are common to all particles. So are its bins then, and
/// their weights.
///
/// Copying or even reading every bin at every row would take longer than the steps. So every few
/// rows all bins go into an archive, and their parts in the coming reports are added up at once.
/// Until the next time, a particle keeps only its newer bins and its ancestor's place there.
class CarriedDelays final : public Carried {
 public:
  CarriedDelays(const Job& job, const CarriedWindows& recent, ParticlePrograms& programs,
                Columns& columns);

  bool plan(std::size_t row, const Guide& guide) override;
  void prepare(Chunk& chunk) override;
  void follow(const Cue& cue, Chunk& chunk, std::size_t row) const override;
  void save(Writer& writer, const Particle& particle, std::size_t row) const override;
  void load(Reader& reader, const Particle& particle, std::size_t row) const override;

 private:
  using Column = DelayPlan::Column;

  [[nodiscard]] DelayPlan::Arguments arguments_of(const Guide& guide) const;
  void restart(std::size_t row, std::size_t most_rows);
  void add_ancestors(const Chunk& chunk, double times, Column from, double* to) const;
  void show(const Chunk& chunk) const;

  const Job& job_;
  const Net& net_;
  const CarriedWindows& recent_;
  Columns& columns_;
  std::size_t ancestor_;     // the column with each cell's place in the archive
  std::vector<Slot> shown_;  // arrays, as Net::observed_firings
  DelayPlan plan_;
  DelayPlan::Arguments arguments_;  // which the plan takes to stay as they are
  std::size_t first_row_ = 0;       // of the plan
  std::size_t reached_ = 0;         // among the plan's rows
  std::vector<std::size_t> own_;    // the population's columns, by the plan's numbers
  std::vector<std::size_t> former_own_;
  LargeVector<double> archive_;  // [chunk][column][patch][lane]
  LargeVector<double> former_archive_;
};

}  // namespace epijump
