#pragma once

#include "fit/chunk.hpp"
#include "fit/guide.hpp"
#include "state/archive.hpp"

namespace epijump {

/// What a Section holds, for the particles of a DensePopulation. It is kept in columns of its own,
/// and all threads share this object.
class Carried {
 public:
  explicit Carried(Tag section) : tag(section) {}
  Carried(const Carried&) = delete;
  Carried(Carried&&) = delete;
  Carried& operator=(const Carried&) = delete;
  Carried& operator=(Carried&&) = delete;
  virtual ~Carried() = default;

  /// Called on one thread, once the guide is through the row. True if prepare() is needed.
  virtual bool plan(std::size_t /*row*/, const Guide& /*guide*/) { return false; }
  /// Called for every chunk, with its columns of the earlier row, before any is resampled.
  virtual void prepare(Chunk& /*chunk*/) {}
  /// Called for every cue, once the common values are shown and before anything else.
  virtual void follow(const Cue& cue, Chunk& chunk, std::size_t row) const = 0;
  /// The section's words for a particle at a row.
  virtual void save(Writer& writer, const Particle& particle, std::size_t row) const = 0;
  virtual void load(Reader& reader, const Particle& particle, std::size_t row) const = 0;

  Tag tag;
};

}  // namespace epijump
