#pragma once

#include <span>
#include <vector>

#include "engines/tau/sensitivities.hpp"

namespace epijump {

/// The quick noise of counts that fast pairs hold in balance. An implicit leap does not follow it,
/// which is right only while rates are straight across it and it reaches no threshold.
class FastNoise {
 public:
  FastNoise(State& state, Reactions& reactions, const Sensitivities& sensitivities, double epsilon)
      : state_(state), reactions_(reactions), sensitivities_(sensitivities), epsilon_(epsilon) {}

  /// What the slow reactions do to each count, per unit time.
  struct Trend {
    std::span<const double> drift;
    std::span<const double> spread;
  };

  /// Whether the noise would bend a rate or reach a threshold in a leap. The state then needs a
  /// commit.
  bool matters(std::span<const double> counts, std::span<const double> rates, Trend trend,
               double length);

 private:
  [[nodiscard]] bool passes_quickly(std::span<const double> counts, std::size_t reaction,
                                    double rate, double deviation, Trend trend) const;
  bool probe(std::span<const double> counts, std::size_t reaction, double firings,
             std::vector<double>& rates);
  void read_margins(std::vector<double>& margins);
  bool nears_threshold(std::span<const double> counts, std::size_t reaction, double deviation);
  bool bends_rate(std::span<const double> counts, std::span<const double> rates,
                  std::size_t reaction, double deviation, double length);

  State& state_;
  Reactions& reactions_;
  const Sensitivities& sensitivities_;
  double epsilon_;
  std::vector<double> probe_;  // scratch, like all below
  std::vector<double> slots_;
  std::vector<double> margins_;
  std::vector<double> above_;
  std::vector<double> below_;
};

}  // namespace epijump
