#pragma once

#include <vector>

#include "fit/carried.hpp"

namespace epijump {

/// RecentFirings in columns. The stretches between rows and marks take turns in a ring of them.
class CarriedWindows final : public Carried {
 public:
  /// Adds its own to the number of columns.
  CarriedWindows(const Job& job, ParticlePrograms& programs, std::size_t& columns);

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
    return first_column_ + stretch % ring_ * shown_.size() + firing;
  }
  void note(const Chunk& chunk, double time) const;
  void show(const Chunk& chunk, double time) const;

  const Net& net_;
  const Windows& windows_;
  std::span<const double> rows_;
  std::vector<double> ends_;  // of all the stretches
  std::size_t ring_ = 1;
  std::size_t first_column_;
  std::vector<Slot> shown_;  // arrays by observed firing, as is the next
  std::vector<Slot> noted_;
};

}  // namespace epijump
