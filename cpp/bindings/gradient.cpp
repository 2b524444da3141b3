#include "bindings/gil.hpp"
#include "bindings/records.hpp"
#include "bindings/request.hpp"
#include "gradient/smooth_likelihood.hpp"

namespace epijump::bindings {

template <>
void read_record(py::handle source, Column& into);  // in fit.cpp
template <>
void read_record(py::handle source, Action& into);  // in net.cpp

template <>
void read_record(py::handle source, gradient::Source& into) {
  EPIJUMP_READ(parameter);
  EPIJUMP_READ(scalars);
}

template <>
void read_record(py::handle source, gradient::Problem& into) {
  EPIJUMP_READ(columns);
  EPIJUMP_READ(reports);
  EPIJUMP_READ(floor);
  EPIJUMP_READ(scalars);
  EPIJUMP_READ(unknowns);
  EPIJUMP_READ(steps);
  EPIJUMP_READ(initial);
  EPIJUMP_READ(varying);
  EPIJUMP_READ(bends_vary);
  EPIJUMP_READ(halves_steps);
  EPIJUMP_READ(most_bytes);
}

namespace {

using gradient::SmoothLikelihood;

/// See python/epijump/_fit/likelihood/gradient.py.
class Smooth {
 public:
  Smooth(py::object request, py::handle problem)
      : source_(std::move(request)), request_(source_), likelihood_(problem_of(problem)) {}

  py::tuple gradient(const Array<double>& points, std::size_t threads) {
    Array<double> values(count(points));
    Array<double> gradients({count(points), points.shape(1)});
    without_gil([&, all = view(points), into = room(values), slopes = room(gradients)] {
      likelihood_.gradient(all, effort(threads), into, slopes);
    });
    return py::make_tuple(values, gradients);
  }

  py::tuple reports(const Array<double>& points, std::size_t threads) {
    const std::size_t each = SmoothLikelihood::per_report * likelihood_.problem().reports.size();
    Array<double> found({count(points), static_cast<py::ssize_t>(each)});
    Array<double> turnovers(count(points));
    without_gil([&, all = view(points), into = room(found), most = room(turnovers)] {
      likelihood_.reports(all, effort(threads), into, most);
    });
    return py::make_tuple(found, turnovers);
  }

  Array<double> information(const Array<double>& points, std::size_t threads) {
    Array<double> matrices({count(points), points.shape(1), points.shape(1)});
    const std::size_t scalars = likelihood_.problem().scalars;
    without_gil([&, all = view(points), into = room(matrices)] {
      for (std::size_t first = 0; first < all.size(); first += scalars) {
        likelihood_.information(all.subspan(first, scalars), effort(threads),
                                into.subspan(first * scalars, scalars * scalars));
      }
    });
    return matrices;
  }

 private:
  [[nodiscard]] gradient::Problem problem_of(py::handle source) const {
    gradient::Problem problem;
    read(source, problem);
    problem.job = &request_.job;
    if (problem.reports.size() != request_.job.rows.times.size() * problem.columns.size())
      throw std::invalid_argument("the reports do not fit the job");
    return problem;
  }

  [[nodiscard]] py::ssize_t count(const Array<double>& points) const {
    if (points.ndim() != 2 || std::cmp_not_equal(points.shape(1), likelihood_.problem().scalars))
      throw std::invalid_argument("the points do not fit the problem");
    return points.shape(0);
  }

  static std::span<double> room(Array<double>& array) {
    return {array.mutable_data(), static_cast<std::size_t>(array.size())};
  }

  [[nodiscard]] SmoothLikelihood::Effort effort(std::size_t threads) const {
    return {std::max<std::size_t>(threads, 1), [this] { request_.poll(0); }};
  }

  py::object source_;  // which keeps the net alive
  Request request_;
  SmoothLikelihood likelihood_;
};

}  // namespace

void bind_gradient(py::module_& module) {
  py::class_<Smooth>(module, "SmoothLikelihood")
      .def(py::init<py::object, py::handle>())
      .def("gradient", &Smooth::gradient)
      .def("reports", &Smooth::reports)
      .def("information", &Smooth::information);
}

}  // namespace epijump::bindings
