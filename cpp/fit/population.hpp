#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "fit/pass.hpp"
#include "fit/swarm.hpp"
#include "fit/thread_team.hpp"

namespace epijump {

/// Makes a copy of a filter's job go from the previous row to this one. The row after the last
/// takes no time, and only gives the draws their streams.
void aim_at_row(Job& stretch, const Job& whole, std::size_t row);

/// The particles of a filter between rows. It knows nothing of data or weights.
///
/// In each row, particle i draws from Generator::seeded(seed_for(seed, row, Dynamics), i). So every
/// kind of population gives the same bits, however it shares out the work.
class Population {
 public:
  /// What to do for the particles first .. first + count - 1, on any thread.
  using Step = std::function<void(std::size_t first, std::size_t count)>;

  Population(const Job& job, const Pass& pass, const Swarm& swarm, ThreadTeam& team);
  Population(const Population&) = delete;
  Population(Population&&) = delete;
  Population& operator=(const Population&) = delete;
  Population& operator=(Population&&) = delete;
  virtual ~Population() = default;

  /// Makes each particle a copy of its ancestor, [block][particle], and takes it to the time of the
  /// row. `before` sets the swarm's values, and `after` may read `values` and `failures`.
  virtual void advance(std::size_t row, std::span<const std::uint32_t> ancestors,
                       const Step& before, const Step& after) = 0;
  /// Gives the result the checkpoints, stop times and founders of particles, [block][draw], at the
  /// last row. Each gets streams of its own.
  virtual void save(std::span<const std::uint32_t> chosen, PassResult& into) = 0;

  // Of the latest row.
  std::vector<std::uint64_t> values;  // [variable][particle][patch]
  Failures failures;
  Ragged<Trigger> triggers;

  std::size_t rows_in_lanes = 0;  // so far, and of all particles: those that vector code took

 protected:
  /// Writes a particle's values, [patch][parameter]: the swarm's, and otherwise the job's.
  void write_parameters(std::size_t particle, double* into) const;
  /// Those that the swarm sets before a row. Once a parameter no longer walks it is left alone,
  /// since an intervention may have assigned it.
  [[nodiscard]] std::vector<std::uint32_t> walking_parameters(std::size_t row) const;
  void trace_founders(std::span<const std::uint32_t> ancestors, std::size_t count);
  /// These two begin and end save().
  void prepare_draws(std::span<const std::uint32_t> chosen);
  void finish_draws(PassResult& into) const;

  const Job& job_;
  const Swarm& swarm_;
  ThreadTeam& team_;
  Job stretch_;  // writes into `values` and `failures`
  std::vector<std::uint32_t> founders_;

 private:
  std::vector<std::uint32_t> earlier_founders_;
  std::vector<double> firings_;
  std::vector<double> stop_times_;
};

}  // namespace epijump
