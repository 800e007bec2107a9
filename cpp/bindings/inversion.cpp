#include "bindings.hpp"
#include "mkvlevy/transform/inversion/joint.hpp"
#include "mkvlevy/transform/inversion/line.hpp"

namespace mkvlevy::bindings {
namespace {

/// A constructor that runs without the GIL.
template <class Table, class... Arguments>
auto built_from() {
  return py::init([](const Law& law, Arguments... arguments) {
    const Released released;
    return std::make_unique<Table>(law, arguments...);
  });
}

}  // namespace

void register_inversion(py::module_& module) {
  py::class_<LineDensity>(module, "LineDensity")
      .def(built_from<LineDensity>())
      .def("at", &LineDensity::at, WithoutGil())
      .def_property_readonly("error", &LineDensity::error);
  py::class_<LineDistribution>(module, "LineDistribution")
      .def(built_from<LineDistribution>())
      .def("survival", &LineDistribution::survival, WithoutGil())
      .def_property_readonly("error", &LineDistribution::error);
  py::class_<JointDensity>(module, "JointDensity")
      .def(built_from<JointDensity, double>())
      .def("at", &JointDensity::at, WithoutGil())
      .def_property_readonly("error", &JointDensity::error);
}

}  // namespace mkvlevy::bindings
