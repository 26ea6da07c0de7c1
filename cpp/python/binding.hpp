// What the parts of koopcore._core share.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <tuple>

#include "koopcore/controls.hpp"

namespace koopcore::binding {

namespace py = pybind11;

using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;
// Threads, bytes, seconds, and a function to call now and then (or None).
using Limits = std::tuple<int, std::size_t, double, py::object>;

// Runs job(controls) without the GIL. That is safe because the job reads only C++ objects that
// Python cannot change, and the poll takes the GIL back.
template <class Job>
auto released(const Limits& limits, Job job) {
  Controls controls;
  controls.threads = std::get<0>(limits);
  controls.memory_bytes = std::get<1>(limits);
  controls.seconds = std::get<2>(limits);
  controls.poll = [&tick = std::get<3>(limits)] {
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (!tick.is_none()) tick();
  };
  const py::gil_scoped_release no_gil;
  return job(controls);
}

template <class T>
py::array_t<T> to_array(const std::vector<T>& values, const std::vector<std::size_t>& shape) {
  py::array_t<T> array(shape);
  std::copy(values.begin(), values.end(), array.mutable_data());
  return array;
}

void bind_master(py::module_& module);

}  // namespace koopcore::binding
