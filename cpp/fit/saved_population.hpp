#pragma once

#include "fit/population.hpp"
#include "run/ensemble.hpp"

namespace epijump {

/// Particles as checkpoints, which serves every method and net. Each row is an ensemble that
/// resumes from the last one's.
class SavedPopulation final : public Population {
 public:
  SavedPopulation(const Job& job, const Pass& pass, const Swarm& swarm, ThreadTeam& team);

  void advance(std::size_t row, std::span<const std::uint32_t> ancestors, const Step& before,
               const Step& after) override;
  void save(std::span<const std::uint32_t> chosen, PassResult& into) override;

 private:
  void share(const Step& step);
  Logs run_stretch(std::size_t row, std::span<const std::uint32_t> ancestors);

  Ragged<std::uint64_t> checkpoints_;
  std::vector<double> parameters_;  // [particle][patch][parameter], if there is a swarm
};

}  // namespace epijump
