#pragma once

#include <vector>

#include "fit/columns.hpp"

namespace epijump {

/// RecentFirings in columns. The stretches between rows and marks take turns in a ring of them.
class CarriedWindows final : public Carried {
 public:
  CarriedWindows(const Job& job, ParticlePrograms& programs, Columns& columns);

  /// The ends of the stretches on the way to a row.
  [[nodiscard]] std::span<const double> marks_of(std::size_t row) const {
    const std::size_t first = row > 0 ? ended_by(rows_[row - 1]) : 0;
    return std::span(ends_).subspan(first, ended_by(rows_[row]) - first);
  }
  /// For the stretch that ends at a mark or row.
  [[nodiscard]] std::size_t column_at(double time, std::size_t firing) const {
    return column(ended_by(time) - 1, firing);
  }

  void follow(const Cue& cue, Chunk& chunk, std::size_t row) const override;
  void save(Writer& writer, const Particle& particle, std::size_t row) const override;
  void load(Reader& reader, const Particle& particle, std::size_t row) const override;

 private:
  /// How many stretches end by a time.
  [[nodiscard]] std::size_t ended_by(double time) const {
    return static_cast<std::size_t>(std::ranges::upper_bound(ends_, time) - ends_.begin());
  }
  /// The first stretch that is remembered at a time.
  [[nodiscard]] std::size_t oldest_at(double time) const {
    return std::min(ended_by(time - windows_.longest), ended_by(time) - 1);
  }
  [[nodiscard]] std::size_t column(std::size_t stretch, std::size_t firing) const {
    return columns_[stretch % ring_ * shown_.size() + firing];
  }
  void note(const Chunk& chunk, double time) const;
  void show(const Chunk& chunk, double time) const;

  const Net& net_;
  const Windows& windows_;
  std::span<const double> rows_;
  std::vector<double> ends_;  // of all the stretches
  std::size_t ring_ = 1;
  std::vector<std::size_t> columns_;
  std::vector<Slot> shown_;  // arrays by observed firing, as is the next
  std::vector<Slot> noted_;
  std::vector<bool> delayed_;  // and so shown by CarriedDelays
};

}  // namespace epijump
