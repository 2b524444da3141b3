#pragma once

#include <deque>
#include <memory>

#include "fit/particle_programs.hpp"
#include "fit/population.hpp"
#include "fit/scalar_particle.hpp"
#include "timeline/schedule.hpp"

namespace epijump {

/// Particles as columns of counts, for a Markov net of one patch without interventions. Resampling
/// is one gather, and particles are stepped a chunk at a time by vector code.
class DensePopulation : public Population {
 public:
  void advance(std::size_t row, std::span<const std::uint32_t> ancestors, const Step& before,
               const Step& after) final;
  void save(std::span<const std::uint32_t> chosen, PassResult& into) final;

 protected:
  /// The particles that one thread is working on. Each array has `width_` cells.
  struct Chunk {
    Chunk(const Job& job, std::size_t member_of_team)
        : member(member_of_team), state(*job.net), schedule(job.course, state) {}

    std::size_t member;
    std::size_t first = 0;
    std::size_t count = 0;
    double* slots = nullptr;    // see ParticlePrograms
    double* tallies = nullptr;  // [transition]: firings since the last row
    double* usual = nullptr;    // 1, or 0 for a particle that must be run again by itself
    State state;                // its slots hold what all particles share
    Schedule schedule;
    std::unique_ptr<ScalarParticle> scalar;
  };

  /// Chunks have at most `widest` particles.
  DensePopulation(const Job& job, const Swarm& swarm, ThreadTeam& team, std::size_t widest);

  /// To be called for each member of the team, once the programs are complete.
  Chunk& add_chunk(double* slots, double* tallies, double* usual);
  /// The knots of a Series that are the same instant as `time` count as passed.
  void update(Chunk& chunk, const ParticlePrograms::Update& steps, double time,
              double slack = 0) const;
  /// Takes the chunk's counts through the stretch that ends at the row, and sets its tallies.
  virtual void step(Chunk& chunk, std::size_t row) = 0;

  const Net& net_;
  const FitKernels& kernels_ = fit_kernels();
  ParticlePrograms programs_;
  std::size_t width_;

 private:
  void gather(Chunk& chunk, std::span<const std::uint32_t> ancestors);
  void mark_overflows(Chunk& chunk) const;
  void fold_tallies(Chunk& chunk) const;
  void write_row(Chunk& chunk, std::size_t row);
  ScalarParticle& as_scalar(Chunk& chunk, const std::vector<double>& counts, std::size_t source,
                            std::size_t particle);
  void run_again(Chunk& chunk, std::size_t row, std::size_t ancestor, std::size_t particle);

  std::size_t particles_;
  std::vector<Slot> own_arrays_;     // by coordinate
  std::vector<Slot> firing_arrays_;  // as Net::observed_firings
  std::vector<Slot> definition_arrays_;
  ParticlePrograms::Update report_;
  std::vector<double> earlier_;  // [count][particle], as is the next
  std::vector<double> counts_;
  std::deque<Chunk> chunks_;  // by member
};

}  // namespace epijump
