#include "bindings/bindings.hpp"
#include "engines/leap/costs.hpp"
#include "engines/leap/trial.hpp"

namespace epijump::bindings {

void bind_leap(py::module_& module) {
  module.def("fewest_for_leaps", fewest_for_leaps);

  module.def("set_leap_trial", [](bool forced, double doubts, double margin) {
    leap_trial = {forced, doubts, margin};
  });

  module.def("leap_usage", [] {
    py::dict usage;
    usage["leaps"] = leap_usage.leaps.load();
    usage["events"] = leap_usage.events.load();
    usage["exits"] = leap_usage.exits.load();
    usage["doubts"] = leap_usage.doubts.load();
    return usage;
  });
}

}  // namespace epijump::bindings
