#include <gsl/gsl_version.h>

#include "bindings/bindings.hpp"
#include "build_info.hpp"
#include "engines/lanes/usage.hpp"
#include "simd/targets.hpp"
#include "state/state.hpp"

PYBIND11_MODULE(_core, module) {
  using namespace epijump;
  using namespace epijump::bindings;

  const py::handle meaningless =
      py::register_exception<SimulationError>(module, "SimulationError", PyExc_ValueError);
  py::register_exception<TooLargeError>(module, "TooLargeError",
                                        py::make_tuple(meaningless, py::handle(PyExc_MemoryError)));
  bind_net(module);
  bind_random(module);
  bind_run(module);
  bind_checkpoints(module);
  bind_fit(module);
  bind_master(module);
  bind_leap(module);

  module.def("simd_target", selected_target);
  module.def("simd_targets", available_targets);
  module.def("select_simd_target", select_target);

  module.def("vector_usage", [] {
    py::dict usage;
    usage["lane_rounds"] = vector_usage.lane_rounds.load();
    usage["guessed_steps"] = vector_usage.guessed_steps.load();
    usage["binomial_replicate_steps"] = vector_usage.binomial_replicate_steps.load();
    usage["binomial_patch_steps"] = vector_usage.binomial_patch_steps.load();
    return usage;
  });

  py::dict build;
  for (const auto& [key, value] : build_info) build[key] = value;
  build["gsl"] = gsl_version;
  module.attr("build") = build;
}
