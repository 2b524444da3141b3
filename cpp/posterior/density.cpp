#include "posterior/density.hpp"

#include <algorithm>
#include <utility>

namespace epijump::posterior {

Density::Density(Formulas prior, std::vector<Curve> curves, Differentiable likelihood,
                 std::optional<Whitening> whitening)
    : prior_(std::move(prior)),
      curves_(std::move(curves)),
      likelihood_(std::move(likelihood)),
      whitening_(std::move(whitening)),
      results_(prior_.outputs.size()),
      by_results_(results_.size(), 1) {}

double Density::locate(View position) {
  point_.assign(position.begin(), position.end());
  const double log_jacobian = whitening_ ? whitening_->map(position, point_) : 0;
  prior_.evaluate(point_, results_);
  return log_jacobian + results_.back();
}

double Density::operator()(View position, std::span<double> gradient) {
  double height = locate(position);
  by_point_.assign(point_.size(), 0);
  for (const Curve& curve : curves_) height += curve.add(point_, by_point_);
  if (std::isfinite(height + dot(results_, results_)))
    height += likelihood_(arguments(), std::span(by_results_).first(arguments().size()));
  else
    height = -math::infinity;
  if (std::isfinite(height)) {
    prior_.pull_back(by_results_, by_point_);
    if (whitening_)
      whitening_->pull_back(position, by_point_, gradient);
    else
      std::ranges::copy(by_point_, gradient.begin());
    if (std::isfinite(dot(gradient, gradient))) return height;
  }
  std::ranges::fill(gradient, 0);
  return -math::infinity;
}

}  // namespace epijump::posterior
