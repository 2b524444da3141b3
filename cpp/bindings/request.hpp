#pragma once

#include <optional>

#include "bindings/bindings.hpp"
#include "run/job.hpp"
#include "run/ragged.hpp"

namespace epijump::bindings {

/// An array [replicate, knot, patch] for each of Net::series, or no arrays at all.
struct StepArrays {
  /// There must be steps for so many replicates.
  StepArrays(py::handle source, const Net& net, std::size_t replicates);

  std::vector<Array<double>> arrays;
  std::vector<GivenSteps> steps;
};

/// A Request of python/epijump/_run/core_call.py as a Job, with all that the job points into.
class Request {
 public:
  explicit Request(py::handle source);
  Request(const Request&) = delete;
  Request(Request&&) = delete;
  Request& operator=(const Request&) = delete;
  Request& operator=(Request&&) = delete;
  ~Request() = default;

  /// Without the GIL: looks for Ctrl-C, and reports the progress.
  void poll(double done) const;

  Job job;  // without the memory for its rows

 private:
  Array<double> times_;
  Array<double> initial_;
  Array<double> parameters_;
  py::object scores_;
  py::object progress_;
  std::optional<Array<std::uint64_t>> words_;
  std::optional<Array<std::uint64_t>> offsets_;
  std::optional<Array<double>> carried_;
  std::vector<std::uint32_t> ancestors_;
  std::vector<std::uint32_t> numbers_;
  Windows windows_;
  std::optional<StepArrays> given_steps_;
};

template <class Item>
py::tuple release_ragged(Ragged<Item>& ragged) {
  return py::make_tuple(release<std::uint64_t>(std::move(ragged.items)),
                        release<std::int64_t>(std::move(ragged.offsets)));
}

}  // namespace epijump::bindings
