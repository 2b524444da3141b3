#pragma once

#include <deque>
#include <memory>

#include "fit/own_changes.hpp"
#include "fit/population.hpp"
#include "fit/scalar_particle.hpp"

namespace epijump {

/// Particles as columns, for a Markov net. Resampling is one gather.
///
/// A Guide goes through each row first, and vector code then takes a chunk of particles at a time
/// through its cues. A particle that meets anything else, such as an error or a measure that cuts a
/// step, is marked as unusual, and a ScalarParticle runs its row again.
///
/// A method derives a stepper from this. Its constructor adds to the programs and then adds the
/// chunks. Its pacer cues the steps, and step() takes them.
class DensePopulation : public Population {
 public:
  /// Whether columns can hold the particles, and vector code would gain by them.
  static bool suits(const Job& job, const Swarm& swarm);

  void advance(std::size_t row, std::span<const std::uint32_t> ancestors, const Step& before,
               const Step& after) final;
  void save(std::span<const std::uint32_t> chosen, PassResult& into) final;

 protected:
  /// For steps of fixed length. Fewer would leave the products with matrices, and the weights, too
  /// little to do at once.
  static std::size_t widest_chunk(std::size_t patches) {
    return std::max<std::size_t>(Cells::most / patches, patches <= 256 ? 32 : 8);
  }
  /// Chunks have at most `widest` particles.
  DensePopulation(const Job& job, const Pass& pass, const Swarm& swarm, ThreadTeam& team,
                  std::size_t widest);

  /// To be called for each member of the team, once the programs are complete. `slots` has room
  /// for all their arrays.
  Chunk& add_chunk(double* slots, double* tallies);
  virtual std::unique_ptr<Guide::Pacer> make_pacer(State& state, Guide& guide) = 0;
  /// For each cue of the kinds Step and Finish. By the Finish it has changed the counts, added to
  /// the tallies, and marked any particle whose step the method's engine would not take so.
  virtual void step(Chunk& chunk, const Cue& cue, std::size_t row) = 0;

  const Net& net_;
  const FitKernels& kernels_ = fit_kernels();
  OwnState own_;
  ParticlePrograms programs_;
  std::size_t lanes_;
  std::size_t cells_;  // patches times lanes

 private:
  void start(Chunk& chunk);
  void place_parameters(Chunk& chunk, std::span<const std::uint32_t> parameters);
  void follow(Chunk& chunk, const Cue& cue, std::size_t row);
  void mark_overflows(Chunk& chunk) const;
  void fold_tallies(Chunk& chunk) const;
  void write_row(Chunk& chunk);
  void run_in_lanes(Chunk& chunk, std::size_t row, std::span<const std::uint32_t> ancestors);
  void run_alone(Chunk& chunk, std::size_t lane, std::size_t row,
                 std::span<const std::uint32_t> ancestors);
  void gather_triggers();
  void for_each_chunk(bool latest, const std::function<void(Chunk&)>& work);

  std::size_t particles_;
  Columns columns_;
  OwnChanges changes_;
  ParticlePrograms::Update probes_;
  ParticlePrograms::Update report_;
  std::vector<Slot> firing_arrays_;  // as Net::observed_firings
  std::vector<Slot> definition_arrays_;
  std::unique_ptr<Guide> guide_;

  std::vector<std::uint32_t> walking_;             // the parameters that the swarm sets in this row
  std::vector<std::uint32_t> sources_;             // scratch for ScalarParticle
  std::vector<std::vector<Trigger>> triggers_of_;  // by particle, if they are wanted

  struct Member {
    Chunk chunk;
    std::unique_ptr<ScalarParticle> scalar;
  };
  std::deque<Member> members_;
};

}  // namespace epijump
