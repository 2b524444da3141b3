#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "gradient/problem.hpp"
#include "gradient/tape.hpp"

namespace epijump::gradient {

/// A log-likelihood and its derivatives. Points are [point][scalar]. Any number of threads may use
/// it at once, and each tape is made when it is first needed.
class SmoothLikelihood {
 public:
  /// How a call may work. Its own thread calls `poll` now and then, which cancels by throwing.
  struct Effort {
    std::size_t threads = 1;
    std::function<void()> poll;
  };

  /// What reports() gives for each: as in Fit, and its first argument's value and information.
  static constexpr std::size_t per_report = 4;

  explicit SmoothLikelihood(Problem problem) : problem_(std::move(problem)) {}

  [[nodiscard]] const Problem& problem() const { return problem_; }

  /// A point that is impossible, or has no meaning, gets -inf and a gradient of zeros.
  void gradient(std::span<const double> points, const Effort& effort, std::span<double> values,
                std::span<double> gradients);
  /// `found` is [point][per_report][row][column], and NaN for a point without meaning. `turnovers`
  /// has the most of any step.
  void reports(std::span<const double> points, const Effort& effort, std::span<double> found,
               std::span<double> turnovers);
  /// The Fisher information of one point, [scalar][scalar], which is NaN for a point without
  /// meaning.
  void information(std::span<const double> point, const Effort& effort, std::span<double> matrix);

 private:
  enum class Purpose : std::uint8_t { Gradient, Reports, Information };

  /// The first outputs of a tape with derivatives are the adjoints of its inputs.
  struct Made {
    std::unique_ptr<Tape> tape;
    std::vector<std::vector<std::int32_t>> scalars;  // by input and patch

    void add_adjoints(const Tape::Run& run, std::size_t point, std::span<double> into) const;
  };

  /// See TracedCounts and derivatives.hpp for `careful`.
  const Made& made_for(Purpose purpose, bool careful, const Effort& effort);
  /// False if the point does not meet the tape's requirements.
  bool find_information(const Made& made, std::span<const double> point, const Effort& effort,
                        std::span<double> matrix) const;
  /// Calls work(first, count, thread) for as many of the items at a time as a tape takes.
  void share(std::size_t items, const Effort& effort,
             const std::function<void(std::size_t, std::size_t, std::size_t)>& work) const;

  Problem problem_;
  std::mutex mutex_;
  std::map<std::pair<Purpose, bool>, Made> made_;
};

}  // namespace epijump::gradient
