#include "random/seasonal.hpp"

#include <gsl/gsl_errno.h>

#include <new>
#include <stdexcept>

#include "math/elementary.hpp"

namespace epijump {
namespace {

struct Equation {
  const Season* season;
  double start;
  double exposure;
};

double residual(double wait, void* data) {
  const auto& equation = *static_cast<const Equation*>(data);
  return equation.season->exposure(equation.start, wait) - equation.exposure;
}

}  // namespace

bool Season::valid() const {
  return math::is_rate(rate) && std::abs(amplitude) <= 1 && std::isfinite(phase) && period > 0 &&
         std::isfinite(period);
}

double Season::exposure(double start, double wait) const {
  // The difference of two sines, as a product, keeps its digits when the wait is short.
  const double turns = (start - phase) / period;
  const double half = std::numbers::pi * wait / period;
  const double middle = math::two_pi * (turns - std::floor(turns)) + half;
  return wait + amplitude * period / std::numbers::pi * math::cos(middle) * math::sin(half);
}

SeasonSolver::SeasonSolver()
    : solver_(gsl_root_fsolver_alloc(gsl_root_fsolver_brent), gsl_root_fsolver_free) {
  if (!solver_) throw std::bad_alloc();
}

double SeasonSolver::wait(const Season& season, double start, double hazard) {
  if (hazard == 0) return 0;
  Equation equation{&season, start, hazard / season.rate};
  const double plain = equation.exposure;
  const double swing = std::abs(season.amplitude);
  const double reach = swing * season.period / std::numbers::pi;
  if (!(plain + reach > plain)) return plain;

  constexpr double margin = 1e-9;  // keeps the root inside despite rounding
  const double low = std::max(plain / (1 + swing), plain - reach) * (1 - margin);
  const double high = std::min(plain / (1 - swing), plain + reach) * (1 + margin);
  gsl_function function{residual, &equation};
  int status = gsl_root_fsolver_set(solver_.get(), &function, low, high);
  for (int round = 0; round < 500 && status == GSL_SUCCESS; ++round) {
    status = gsl_root_fsolver_iterate(solver_.get());
    const double root = gsl_root_fsolver_root(solver_.get());
    if (std::abs(residual(root, &equation)) <= 4e-16 * plain ||
        gsl_root_test_interval(gsl_root_fsolver_x_lower(solver_.get()),
                               gsl_root_fsolver_x_upper(solver_.get()), 0, 1e-15) == GSL_SUCCESS) {
      return root;
    }
  }
  // Only a wait that rounding cannot tell from an end of the bracket gets here.
  if (residual(high, &equation) <= 0) return high;
  if (residual(low, &equation) >= 0) return low;
  throw std::runtime_error("the seasonal waiting time did not converge");
}

}  // namespace epijump
