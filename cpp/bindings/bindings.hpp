#pragma once

#include <pybind11/complex.h>
#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "handles.hpp"
#include "interpreter.hpp"

namespace mkvlevy::bindings {

void register_laws(py::module_& module);
void register_terms(py::module_& module);
void register_formulas(py::module_& module);
void register_problem(py::module_& module);
void register_particles(py::module_& module);
void register_line(py::module_& module);
void register_transitions(py::module_& module);
void register_box(py::module_& module);
void register_populations(py::module_& module);
void register_analysis(py::module_& module);
void register_inversion(py::module_& module);
void register_fourier(py::module_& module);
void register_panels(py::module_& module);
void register_runtime(py::module_& module);

}  // namespace mkvlevy::bindings
