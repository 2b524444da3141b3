// Reads the plain records of python/epijump/_compile/records.py into the structs of the same names.

#pragma once

#include <string>
#include <string_view>
#include <type_traits>

#include "bindings/bindings.hpp"
#include "random/reports.hpp"

namespace epijump::bindings {

template <class Number>
  requires std::is_arithmetic_v<Number>
void read(py::handle source, Number& into) {
  into = source.cast<Number>();
}

inline void read(py::handle source, std::string& into) { into = source.cast<std::string>(); }
inline void read(py::handle source, py::object& into) {
  into = py::reinterpret_borrow<py::object>(source);
}

/// Specialised for each struct and enum.
template <class Record>
void read_record(py::handle source, Record& into);

template <class Record>
  requires(!std::is_arithmetic_v<Record>)
void read(py::handle source, Record& into) {
  read_record(source, into);
}

template <class Item, class Allocator>
void read(py::handle source, std::vector<Item, Allocator>& into) {
  if constexpr (std::is_arithmetic_v<Item>) {
    if (!PyList_Check(source.ptr()) && py::isinstance<py::array>(source)) {
      const auto array = source.cast<Array<Item>>();
      into.assign(array.data(), array.data() + array.size());
      return;
    }
  }
  into.clear();
  into.reserve(py::len(source));
  for (const py::handle item : source) read(item, into.emplace_back());
}

/// An enum comes as its name. `names` are in the order of its values.
template <class Enum>
void read_enum(py::handle source, Enum& into, std::initializer_list<std::string_view> names) {
  const auto name = source.cast<std::string_view>();
  const auto* found = std::ranges::find(names, name);
  if (found == names.end())
    throw std::invalid_argument("the core does not know '" + std::string(name) + "'");
  into = static_cast<Enum>(found - names.begin());
}

template <>
inline void read_record(py::handle source, Family& into) {
  read_enum(source, into,
            {"Poisson", "NegativeBinomial", "Binomial", "Normal", "RoundedNormal", "LogNormal"});
}

}  // namespace epijump::bindings

// The name is made once, since a small call reads dozens of fields.
#define EPIJUMP_ATTRIBUTE(source, name)                             \
  [&] {                                                             \
    static PyObject* const key = PyUnicode_InternFromString(#name); \
    return pybind11::getattr(source, key);                          \
  }()
#define EPIJUMP_READ(name) read(EPIJUMP_ATTRIBUTE(source, name), into.name)
