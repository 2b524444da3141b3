#pragma once

#include <gsl/gsl_roots.h>

#include <memory>

namespace epijump {

/// The hazard rate * (1 + amplitude * cos(2 pi (t - phase) / period)), with |amplitude| <= 1.
struct Season {
  double rate;
  double amplitude;
  double phase;
  double period;

  [[nodiscard]] bool valid() const;
  /// The hazard's integral over [start, start + wait], divided by `rate`.
  [[nodiscard]] double exposure(double start, double wait) const;
};

/// Inverts the integral of a seasonal hazard by Brent's method, which keeps the root bracketed
/// where the hazard touches zero.
class SeasonSolver {
 public:
  SeasonSolver();
  /// The wait after `start` over which the hazard integrates to `hazard`.
  double wait(const Season& season, double start, double hazard);

 private:
  std::unique_ptr<gsl_root_fsolver, void (*)(gsl_root_fsolver*)> solver_;
};

}  // namespace epijump
