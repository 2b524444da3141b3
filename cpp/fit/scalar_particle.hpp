#pragma once

#include <vector>

#include "run/replicate.hpp"
#include "run/worker.hpp"

namespace epijump {

/// Runs one particle of a Markov net of one patch by its method's own engine. A dense population
/// leaves to it whatever is unusual, so that errors and rare cases have one definition.
class ScalarParticle {
 public:
  explicit ScalarParticle(const Job& job)
      : counts(job.net->counts()),
        parameters(job.parameters.row(0, 0), job.parameters.row(0, 0) + job.net->parameters),
        values(job.rows.selection.size()),
        job_(job),
        replicate_(prepared(job)) {}

  /// Takes the counts from one time to another, and writes the row there. False if it failed.
  bool run(double from, const double& until, const Generator& random, std::size_t particle,
           const std::function<void()>& check_in) {
    job_.rows.times = {&until, 1};
    job_.first_replicate = particle;
    failures.clear();
    replicate_.begin(0);
    replicate_.skip_to(from, random);
    for (Budget budget = budget_between_check_ins; !replicate_.run(budget);
         budget = budget_between_check_ins)
      check_in();
    logs = {};
    replicate_.finish(logs);
    std::copy_n(replicate_.state().patch(0), counts.size(), counts.begin());
    return !failures.any();
  }

  std::vector<double> counts;
  std::vector<double> parameters;
  std::vector<std::uint64_t> values;
  Failures failures{1};
  ThreadLogs logs;

 private:
  const Job& prepared(const Job& job) {
    job_.initial = {counts.data()};
    job_.parameters = {parameters.data()};
    job_.rows = {{}, job.rows.selection, 1, false, values.data(), &unused_};
    job_.stop_times = &unused_;
    job_.failures = &failures;
    return job_;
  }

  Job job_;
  double unused_ = 0;
  Replicate replicate_;
};

}  // namespace epijump
