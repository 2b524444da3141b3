#include "bindings/bindings.hpp"
#include "bindings/gil.hpp"
#include "master/final_size.hpp"
#include "master/uniformization.hpp"

namespace epijump::bindings {
namespace {

Poller interruptible() {
  return Poller([] { with_gil(check_signals); });
}

}  // namespace

void bind_master(py::module_& module) {
  py::register_exception<TooManyStates>(module, "TooManyStates");
  py::class_<MarkovChain>(module, "MarkovChain")
      .def(py::init([](const Net& net, std::array<double, 2> span, const Array<double>& initial,
                       const Array<double>& parameters, std::vector<std::vector<Series>> series) {
             return std::make_unique<MarkovChain>(net, span, view(initial), copy(parameters),
                                                  std::move(series), interruptible());
           }),
           py::keep_alive<1, 2>())
      .def_readwrite("most_states", &MarkovChain::most_states)
      .def_readwrite("sealed", &MarkovChain::sealed)
      .def_property_readonly("degree", &MarkovChain::degree)
      .def_property_readonly("open", &MarkovChain::open)
      .def_property_readonly("timed", &MarkovChain::timed)
      .def_property_readonly("stopped", &MarkovChain::stopped)
      .def_property_readonly("next_change", &MarkovChain::next_change)
      .def_property_readonly("size", [](const MarkovChain& chain) { return chain.states().size(); })
      .def("counts",
           [](const MarkovChain& chain) {
             const std::vector<double>& counts = chain.states().counts();
             return release<std::int64_t>(std::vector<std::int64_t>(counts.begin(), counts.end()));
           })
      .def("resolved_until", &MarkovChain::resolved_until)
      .def("use_rates", &MarkovChain::use_rates)
      .def("begin", [](MarkovChain& chain) { return release<double>(chain.begin()); })
      .def("row_waits", &MarkovChain::row_waits)
      .def("cross",
           [](MarkovChain& chain, double time, const Array<double>& before) {
             return release<double>(without_gil([&] { return chain.cross(time, copy(before)); }));
           })
      .def("generator", [](MarkovChain& chain, const Array<double>& from) {
        auto entries = without_gil([&] { return chain.generator(copy(from)); });
        return py::make_tuple(release<double>(std::move(entries.values)),
                              release<std::int32_t>(std::move(entries.rows)),
                              release<std::int32_t>(std::move(entries.columns)));
      });

  py::class_<Uniformization>(module, "Uniformization")
      .def(py::init<MarkovChain&>(), py::keep_alive<1, 2>())
      .def("advance",
           [](Uniformization& solver, const Array<double>& now, double duration, double tolerance) {
             return release<double>(
                 without_gil([&] { return solver.advance(copy(now), duration, tolerance); }));
           });

  module.def("final_size_distribution",
             [](std::size_t susceptible, std::size_t infectious, double alpha, double gamma) {
               Poller poller = interruptible();
               return release<double>(without_gil([&] {
                 return final_size_distribution(susceptible, infectious, alpha, gamma, poller);
               }));
             });
}

}  // namespace epijump::bindings
