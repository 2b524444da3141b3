#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "fit/pass.hpp"
#include "fit/swarm.hpp"
#include "fit/thread_team.hpp"

namespace epijump {

/// The particles of a filter between rows. It knows nothing of data or weights.
///
/// In each row, particle i draws from Generator::seeded(seed_for(seed, row, Dynamics), i). So every
/// kind of population gives the same bits, however it shares out the work.
class Population {
 public:
  /// What to do for the particles first .. first + count - 1, on any thread.
  using Step = std::function<void(std::size_t first, std::size_t count)>;

  Population(const Job& job, const Swarm& swarm, ThreadTeam& team)
      : values(job.rows.selection.size() * job.rows.replicates * job.net->patches),
        failures(job.rows.replicates),
        job_(job),
        swarm_(swarm),
        team_(team) {}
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

 protected:
  const Job& job_;
  const Swarm& swarm_;
  ThreadTeam& team_;
};

}  // namespace epijump
