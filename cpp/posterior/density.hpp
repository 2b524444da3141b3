#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "posterior/whitening.hpp"

namespace epijump::posterior {

/// Returns a log-density at a point, and writes its gradient.
using Differentiable = std::function<double(View point, std::span<double> gradient)>;

/// The logarithm of a posterior's density, but for a constant. One thread may use it at a time.
class Density {
 public:
  /// The `prior` gives the likelihood's arguments, and then the log-density that `curves` lack.
  Density(Formulas prior, std::vector<Curve> curves, Differentiable likelihood,
          std::optional<Whitening> whitening);

  /// Of scores if there is a whitening, and else of coordinates. Where it or its gradient is not
  /// finite, it is minus infinity.
  double operator()(View position, std::span<double> gradient);

  /// Sets `point` and `arguments`, and returns the part of the log-density that goes with them.
  double locate(View position);
  [[nodiscard]] View point() const { return point_; }
  [[nodiscard]] View arguments() const { return View(results_).first(results_.size() - 1); }

 private:
  Formulas prior_;
  std::vector<Curve> curves_;
  Differentiable likelihood_;
  std::optional<Whitening> whitening_;
  Vector point_, by_point_, results_, by_results_;
};

}  // namespace epijump::posterior
