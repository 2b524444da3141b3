#include "bindings/bindings.hpp"
#include "bindings/gil.hpp"
#include "bindings/records.hpp"
#include "posterior/nuts.hpp"
#include "random/variates.hpp"

namespace epijump::bindings {

using posterior::Block;
using posterior::Curve;
using posterior::Density;
using posterior::Formulas;
using posterior::Matrix;
using posterior::Vector;
using posterior::View;

template <>
void read_record(py::handle source, Op& into);

template <>
void read_record(py::handle source, Matrix& into) {
  const auto array = source.cast<Array<double>>();
  into = {static_cast<std::size_t>(array.shape(0)), static_cast<std::size_t>(array.shape(1)),
          copy(array)};
}

template <>
void read_record(py::handle source, Formulas& into) {
  EPIJUMP_READ(slots);
  EPIJUMP_READ(outputs);
  for (const py::handle stage : EPIJUMP_ATTRIBUTE(source, stages)) {
    Op op{};
    std::vector<Slot> slots;
    read(EPIJUMP_ATTRIBUTE(stage, op), op);
    read(EPIJUMP_ATTRIBUTE(stage, slots), slots);
    for (std::size_t at = 0; at < slots.size(); at += 3)
      into.program.push_back({op, slots[at], slots[at + 1], slots[at + 2]});
  }
}

template <>
void read_record(py::handle source, Curve& into) {
  EPIJUMP_READ(inputs);
  EPIJUMP_READ(knots);
  EPIJUMP_READ(heights);
  EPIJUMP_READ(slopes);
}

template <>
void read_record(py::handle source, Block& into) {
  EPIJUMP_READ(members);
  EPIJUMP_READ(earlier);
  EPIJUMP_READ(basis);
  EPIJUMP_READ(pulls);
  EPIJUMP_READ(squares);
  EPIJUMP_READ(information);
  EPIJUMP_READ(offsets);
  EPIJUMP_READ(scale);
  EPIJUMP_READ(reference);
}

namespace {

template <class Record>
Record made_from(py::handle source) {
  Record record{};
  read(source, record);
  return record;
}

Array<double> array_of(View items) {
  return Array<double>(static_cast<py::ssize_t>(items.size()), items.data());
}

py::array array_of(Matrix&& matrix) {
  return release<double>(std::move(matrix.entries)).reshape({matrix.rows, matrix.columns});
}

/// The function takes [1, argument], and returns the log-likelihood and its gradient likewise.
posterior::Differentiable calling(const py::object& function) {
  return [function](View point, std::span<double> gradient) {
    double height = 0;
    with_gil([&] {
      const Array<double> points({std::size_t{1}, point.size()}, point.data());
      const auto found = call_python(function, py::make_tuple(points)).cast<py::tuple>();
      height = found[0].cast<Array<double>>().at(0);
      const auto slopes = found[1].cast<Array<double>>();
      std::ranges::copy(view(slopes).first(gradient.size()), gradient.begin());
      check_signals();
    });
    return height;
  };
}

void bind_algebra(py::module_& module) {
  module.def("matrix_product", [](py::handle left, py::handle right) {
    const auto a = made_from<Matrix>(left);
    const auto b = made_from<Matrix>(right);
    if (a.columns != b.rows) throw std::invalid_argument("the matrices do not fit");
    return array_of(without_gil([&] { return product(a, b); }));
  });
  module.def("inverse_root", [](py::handle source) {
    auto matrix = made_from<Matrix>(source);
    return array_of(without_gil([&] { return inverse_root(std::move(matrix)); }));
  });
  module.def("orthogonal_rows", [](py::handle source) {
    auto matrix = made_from<Matrix>(source);
    for (int sweep = 0; sweep < 40; ++sweep) {
      // Each sweep squares the cosines, once they are small.
      if (without_gil([&] { return orthogonalise(matrix); }) < 1e-7) break;
      check_signals();
    }
    return array_of(std::move(matrix));
  });
  module.def("standard_normals", [](std::uint64_t seed, std::uint64_t stream, std::size_t count) {
    Generator random = Generator::seeded(seed, stream);
    Vector normals(count);
    for (double& normal : normals) normal = standard_normal(random);
    return release<double>(std::move(normals));
  });
}

}  // namespace

void bind_posterior(py::module_& module) {
  bind_algebra(module);

  py::class_<Formulas>(module, "Formulas")
      .def(py::init(&made_from<Formulas>))
      .def("__call__", [](Formulas formulas, const Array<double>& inputs) {
        Vector results(formulas.outputs.size());
        formulas.evaluate(view(inputs), results);
        return release<double>(std::move(results));
      });

  py::class_<Density>(module, "Density")
      .def(py::init([](const Formulas& prior, py::handle curves, const py::object& likelihood,
                       py::handle whitening, const Formulas& precisions) {
        std::optional<posterior::Whitening> map;
        if (!whitening.is_none()) {
          map.emplace(made_from<Vector>(EPIJUMP_ATTRIBUTE(whitening, centre)),
                      made_from<std::vector<Block>>(EPIJUMP_ATTRIBUTE(whitening, blocks)),
                      precisions);
        }
        return std::make_unique<Density>(prior, made_from<std::vector<Curve>>(curves),
                                         calling(likelihood), std::move(map));
      }))
      .def("__call__",
           [](Density& density, const Array<double>& position) {
             Vector gradient(view(position).size());
             const double height = without_gil([&] { return density(view(position), gradient); });
             return py::make_tuple(height, release<double>(std::move(gradient)));
           })
      .def("locate", [](Density& density, const Array<double>& at) { density.locate(view(at)); })
      .def_property_readonly("point", [](const Density& own) { return array_of(own.point()); })
      .def_property_readonly("arguments",
                             [](const Density& own) { return array_of(own.arguments()); })
      .def("no_u_turn", [](Density& density, const Array<double>& position, double height,
                           const Array<double>& gradient, const Array<double>& strides,
                           int most_doublings, std::uint64_t seed, std::uint64_t stream) {
        Generator random = Generator::seeded(seed, stream);
        auto made = without_gil([&] {
          return no_u_turn(density, {copy(position), height, copy(gradient), {}}, view(strides),
                           most_doublings, random);
        });
        return py::make_tuple(release<double>(std::move(made.end.position)), made.end.height,
                              release<double>(std::move(made.end.gradient)), made.energy,
                              made.acceptance, made.leapfrogs, made.diverged);
      });
}

}  // namespace epijump::bindings
