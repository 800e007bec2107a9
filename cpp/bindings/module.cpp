#include "bindings.hpp"

PYBIND11_MODULE(_core, module) {
  module.doc() = "The compiled core of mkvlevy. Private: it may change in any release.";
  mkvlevy::bindings::register_runtime(module);
  mkvlevy::bindings::register_laws(module);
  mkvlevy::bindings::register_terms(module);
  mkvlevy::bindings::register_formulas(module);
  mkvlevy::bindings::register_inversion(module);
  mkvlevy::bindings::register_panels(module);
  mkvlevy::bindings::register_problem(module);
  mkvlevy::bindings::register_fourier(module);
  mkvlevy::bindings::register_particles(module);
  mkvlevy::bindings::register_line(module);
  mkvlevy::bindings::register_transitions(module);
  mkvlevy::bindings::register_box(module);
  mkvlevy::bindings::register_populations(module);
  mkvlevy::bindings::register_analysis(module);
}
