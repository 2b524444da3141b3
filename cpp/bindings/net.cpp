#include "model/net.hpp"

#include "bindings/bindings.hpp"
#include "model/series.hpp"

namespace epijump::bindings {
namespace {

void bind_enums(py::module_& module) {
  py::enum_<Op>(module, "Op")
      .value("add", Op::Add)
      .value("subtract", Op::Subtract)
      .value("multiply", Op::Multiply)
      .value("divide", Op::Divide)
      .value("share", Op::Share)
      .value("gate", Op::Gate)
      .value("min", Op::Min)
      .value("max", Op::Max)
      .value("less", Op::Less)
      .value("less_equal", Op::LessEqual)
      .value("equal", Op::Equal)
      .value("abs", Op::Abs)
      .value("floor", Op::Floor)
      .value("sqrt", Op::Sqrt)
      .value("exp", Op::Exp)
      .value("log", Op::Log)
      .value("escape", Op::Escape)
      .value("power", Op::Power)
      .value("modulo", Op::Modulo)
      .value("cos", Op::Cos)
      .value("sin", Op::Sin)
      .value("cos_min", Op::CosMin)
      .value("cos_max", Op::CosMax)
      .value("sin_min", Op::SinMin)
      .value("sin_max", Op::SinMax)
      .value("tanh", Op::Tanh)
      .value("atan", Op::Atan)
      .value("log2", Op::Log2)
      .value("log10", Op::Log10);
  py::enum_<Boundary::Role>(module, "Role")
      .value("guard", Boundary::Role::Guard)
      .value("empty", Boundary::Role::Empty)
      .value("watch", Boundary::Role::Watch);
  py::enum_<Kind>(module, "Kind")
      .value("rate", Kind::Rate)
      .value("seasonal", Kind::Seasonal)
      .value("piecewise", Kind::Piecewise)
      .value("delay", Kind::Delay)
      .value("immediate", Kind::Immediate)
      .value("infection", Kind::Infection)
      .value("move", Kind::Move);
  py::enum_<Law>(module, "Law")
      .value("Fixed", Law::Fixed)
      .value("Exponential", Law::Exponential)
      .value("Gamma", Law::Gamma)
      .value("Weibull", Law::Weibull)
      .value("LogNormal", Law::LogNormal)
      .value("Uniform", Law::Uniform)
      .value("Empirical", Law::Empirical)
      .value("SeasonalHazard", Law::Seasonal);
}

void bind_records(py::module_& module) {
  using Numbers = std::vector<double>;
  py::class_<Instruction>(module, "Instruction").def(py::init<Op, Slot, Slot, Slot>());
  py::class_<Term>(module, "Term").def(py::init<Slot, Slot, Slot>());
  py::class_<Bounded>(module, "Bounded").def(py::init<Slot, Slot, Slot>());
  py::class_<Change>(module, "Change").def(py::init<Slot, double>());
  py::class_<Assignment>(module, "Assignment").def(py::init<Slot, Slot>());
  py::class_<Switch>(module, "Switch").def(py::init<Slot, Slot, Slot>());
  py::class_<Boundary::Slope>(module, "Slope").def(py::init<Slot, Slot>());
  py::class_<Boundary>(module, "Boundary")
      .def(py::init<Boundary::Role, Slot, Slot, Slot, std::vector<Boundary::Slope>>());
  py::class_<Action>(module, "Action")
      .def(py::init<Numbers, std::vector<Assignment>, Program, std::vector<Assignment>>());
  py::class_<SeriesSlots>(module, "SeriesSlots").def(py::init<Slot, Slot, Slot, Slot>());
  py::class_<Delay>(module, "Delay").def(py::init<Law, std::vector<Slot>, Numbers, Numbers>());
  py::class_<Series>(module, "Series").def(py::init<Numbers, Numbers, bool, double>());
  py::class_<PatchMatrix>(module, "PatchMatrix")
      .def(py::init([](const Array<double>& diagonal, double uniform,
                       const Array<std::size_t>& row_start, const Array<std::uint32_t>& column,
                       const Array<double>& value) {
        return PatchMatrix{copy(diagonal),
                           uniform,
                           copy(row_start),
                           {view(column).begin(), view(column).end()},
                           {view(value).begin(), view(value).end()}};
      }));
  py::class_<Move>(module, "Move").def(py::init([](const PatchMatrix& rates) {
    return Move{rates, RunningRows()};
  }));
}

// Python fills these in member by member, under their C++ names.
#define EPIJUMP_FIELD(Type, name) def_readwrite(#name, &Type::name)

void bind_parts(py::module_& module) {
  py::class_<Transition>(module, "Transition")
      .def(py::init<>())
      .EPIJUMP_FIELD(Transition, name)
      .EPIJUMP_FIELD(Transition, kind)
      .EPIJUMP_FIELD(Transition, inputs)
      .EPIJUMP_FIELD(Transition, changes)
      .EPIJUMP_FIELD(Transition, timed)
      .EPIJUMP_FIELD(Transition, checked)
      .EPIJUMP_FIELD(Transition, magnitude)
      .EPIJUMP_FIELD(Transition, lower)
      .EPIJUMP_FIELD(Transition, upper)
      .EPIJUMP_FIELD(Transition, gap)
      .EPIJUMP_FIELD(Transition, unclamped)
      .EPIJUMP_FIELD(Transition, exact)
      .EPIJUMP_FIELD(Transition, guard)
      .EPIJUMP_FIELD(Transition, delay)
      .EPIJUMP_FIELD(Transition, link);
  py::class_<Infection>(module, "Infection")
      .def(py::init<>())
      .EPIJUMP_FIELD(Infection, transition)
      .EPIJUMP_FIELD(Infection, susceptible)
      .EPIJUMP_FIELD(Infection, susceptibility)
      .EPIJUMP_FIELD(Infection, infectious)
      .EPIJUMP_FIELD(Infection, size)
      .EPIJUMP_FIELD(Infection, weight)
      .EPIJUMP_FIELD(Infection, contact_rate)
      .EPIJUMP_FIELD(Infection, probability)
      .EPIJUMP_FIELD(Infection, logarithmic)
      .EPIJUMP_FIELD(Infection, constant_size)
      .EPIJUMP_FIELD(Infection, pair_probability);
  py::class_<Intervention>(module, "Intervention")
      .def(py::init<>())
      .EPIJUMP_FIELD(Intervention, name)
      .EPIJUMP_FIELD(Intervention, timed)
      .EPIJUMP_FIELD(Intervention, time)
      .EPIJUMP_FIELD(Intervention, condition)
      .EPIJUMP_FIELD(Intervention, previous)
      .EPIJUMP_FIELD(Intervention, at_start)
      .EPIJUMP_FIELD(Intervention, stop)
      .EPIJUMP_FIELD(Intervention, passive)
      .EPIJUMP_FIELD(Intervention, patches)
      .EPIJUMP_FIELD(Intervention, number)
      .EPIJUMP_FIELD(Intervention, action);
  py::class_<Net>(module, "Net")
      .def(py::init<>())
      .EPIJUMP_FIELD(Net, compartments)
      .EPIJUMP_FIELD(Net, patch_names)
      .EPIJUMP_FIELD(Net, patches)
      .EPIJUMP_FIELD(Net, parameters)
      .EPIJUMP_FIELD(Net, literals)
      .EPIJUMP_FIELD(Net, patch_constants)
      .EPIJUMP_FIELD(Net, constant_program)
      .EPIJUMP_FIELD(Net, window_program)
      .EPIJUMP_FIELD(Net, state_program)
      .EPIJUMP_FIELD(Net, instant_program)
      .EPIJUMP_FIELD(Net, probe_program)
      .EPIJUMP_FIELD(Net, report_program)
      .EPIJUMP_FIELD(Net, transitions)
      .EPIJUMP_FIELD(Net, interventions)
      .EPIJUMP_FIELD(Net, switches)
      .EPIJUMP_FIELD(Net, switches_read_counts)
      .EPIJUMP_FIELD(Net, bends)
      .EPIJUMP_FIELD(Net, boundaries)
      .EPIJUMP_FIELD(Net, anchors)
      .EPIJUMP_FIELD(Net, boundary_program)
      .EPIJUMP_FIELD(Net, resolution_program)
      .EPIJUMP_FIELD(Net, coarseness)
      .EPIJUMP_FIELD(Net, series)
      .EPIJUMP_FIELD(Net, definitions)
      .EPIJUMP_FIELD(Net, margins)
      .EPIJUMP_FIELD(Net, has_equality)
      .EPIJUMP_FIELD(Net, curved)
      .EPIJUMP_FIELD(Net, summands)
      .EPIJUMP_FIELD(Net, margin_program)
      .EPIJUMP_FIELD(Net, alarm)
      .EPIJUMP_FIELD(Net, infections)
      .EPIJUMP_FIELD(Net, moves)
      .EPIJUMP_FIELD(Net, mixing)
      .EPIJUMP_FIELD(Net, by_visits)
      .def("finish", &Net::finish);
}

#undef EPIJUMP_FIELD

}  // namespace

void bind_net(py::module_& module) {
  bind_enums(module);
  bind_records(module);
  bind_parts(module);
  module.attr("relative_band") = Boundary::relative_band;
  module.def("apply", [](Op op, double a, double b) { return apply(op, a, b); });
}

}  // namespace epijump::bindings
