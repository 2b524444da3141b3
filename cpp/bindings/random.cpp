#include "bindings/bindings.hpp"
#include "math/quiet_gsl.hpp"
#include "random/durations.hpp"
#include "random/scores.hpp"
#include "random/seasonal.hpp"

namespace epijump::bindings {

void bind_random(py::module_& module) {
  module.def("seasonal_waits", [](const Arguments& season, const Array<double>& starts,
                                  const Array<double>& hazards) {
    const QuietGsl quiet;
    SeasonSolver solver;
    const auto wait = [&](double start, double hazard) {
      return solver.wait(std::bit_cast<Season>(season), start, hazard);
    };
    return py::vectorize(wait)(starts, hazards);
  });

  py::class_<ScoreMixture>(module, "ScoreMixture")
      .def(py::init<double, double, double, double>())
      .def("draw", [](const ScoreMixture& mixture, std::uint64_t seed, std::uint64_t replicate,
                      std::size_t agents) {
        std::vector<double> scores(agents);
        mixture.draw(seed, replicate, scores);
        return release<double>(std::move(scores));
      });
}

}  // namespace epijump::bindings
