#pragma once

#include <pybind11/complex.h>
#include <pybind11/eigen.h>
#include <pybind11/functional.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "mkvlevy/numeric/context.hpp"

namespace mkvlevy::bindings {

namespace py = pybind11;

using Progress = std::function<void(double)>;

/// Releases the GIL while it lives, and takes it back now and then to look for Ctrl-C.
class Released {
 public:
  explicit Released(int threads = 0, const Progress& progress = {})
      : context_(threads, [progress](double fraction) {
          const py::gil_scoped_acquire held;
          if (PyErr_CheckSignals() != 0) throw py::error_already_set();
          if (progress) progress(fraction);
        }) {}

 private:
  Context context_;
  py::gil_scoped_release released_;
};

using WithoutGil = py::call_guard<Released>;

void register_laws(py::module_& module);
void register_terms(py::module_& module);
void register_inversion(py::module_& module);
void register_solvers(py::module_& module);
void register_panels(py::module_& module);
void register_runtime(py::module_& module);

}  // namespace mkvlevy::bindings
