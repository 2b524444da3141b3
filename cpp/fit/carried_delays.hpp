#pragma once

#include <vector>

#include "fit/carried_windows.hpp"
#include "state/delay_bins.hpp"

namespace epijump {

/// The Pipeline in columns, where the delays are common to all particles. So are its bins then, and
/// their weights.
class CarriedDelays final : public Carried {
 public:
  CarriedDelays(const Job& job, const CarriedWindows& recent, ParticlePrograms& programs);

  void plan(std::size_t row, const Guide& guide, Columns& columns) override;
  void follow(const Cue& cue, Chunk& chunk, std::size_t row) const override;
  void save(Writer& writer, const Particle& particle, std::size_t row) const override;
  void load(Reader& reader, const Particle& particle, std::size_t row) const override;

 private:
  /// Its lag is `scale` times a column, which is that of the count until the bin has been joined.
  struct Bin {
    std::size_t count;
    std::size_t lag;
    double scale;
  };
  struct Bins {
    std::vector<double> edges;
    std::vector<std::vector<Bin>> by_firing;
  };
  /// For the patches from `first` up to the next one's.
  struct Weighed {
    std::size_t first;
    std::vector<BinWeight> weights;
  };
  struct Report {
    const DelayedReport* source;
    DelayCurve curve;
    std::vector<Slot> shown;  // arrays, by firing
    Bins earlier{};
    Bins latest{};
    std::vector<Weighed> weighed{};
  };
  /// Of columns: to += times * from, or with `clears` to = times * from.
  struct Addition {
    double mark;  // at which it is made, or infinity for the row
    std::size_t to;
    std::size_t from;
    double times;
    bool clears = false;
  };

  void note(Report& report, double time, Columns& columns);
  void join(Bins& bins, double settled, Columns& columns);
  void plan_row(Report& report, double time, const State& state, Columns& columns);
  void show(const Report& report, const Chunk& chunk) const;

  const Net& net_;
  const Windows& windows_;
  const CarriedWindows& recent_;
  std::vector<Report> reports_;
  std::vector<Addition> additions_;  // of this row, in order
  std::size_t row_ = 0;
};

}  // namespace epijump
