#include "box_readers.hpp"
#include "mkvlevy/engines/grid/populations/population_observation.hpp"
#include "mkvlevy/engines/grid/populations/population_solve.hpp"

namespace mkvlevy::bindings {
namespace {

using grid::populations::PopulationHistory;
using grid::populations::PopulationSetup;

void register_population_history(py::module_& module) {
  py::class_<PopulationHistory>(module, "PopulationHistory")
      .def(py::init([](std::vector<grid::line::LineHistory> lines, double cdf_error,
                       const ScalarHistoryFields& past, const Vector& least) {
        const auto shared = std::make_shared<const grid::line::SharedScalars>(
            grid::line::SharedScalars{std::make_from_tuple<ScalarHistory>(past), least});
        for (grid::line::LineHistory& own : lines) own.settings.shared = shared;
        return PopulationHistory{std::move(lines), cdf_error};
      }))
      .def_property_readonly("ends",
                             [](const PopulationHistory& self) { return to_vector(self.ends()); })
      .def("__reduce__", [](const PopulationHistory& self) {
        const grid::line::SharedScalars& shared = *self.lines[0].settings.shared;
        return py::make_tuple(
            py::type::of<PopulationHistory>(),
            std::tuple(self.lines, self.cdf_error, unpacked(shared.past), shared.least));
      });
}

}  // namespace

void register_populations(py::module_& module) {
  register_population_history(module);
  register_schedule<grid::populations::PopulationLayout>(module, "PopulationSchedule");
  with_box_readers<PopulationHistory>(py::class_<PopulationSetup>(module, "PopulationSetup"))
      .def_static("of", &PopulationSetup::of, WithoutGil())
      .def("with_break_times",
           [](PopulationSetup self, const std::vector<double>& times) {
             self.set_break_times(times);
             return self;
           })
      .def("solve", bound_solve(&grid::populations::solve))
      .def(
          "observe",
          [](const PopulationSetup& self, const PopulationHistory& history,
             const Functionals& functionals, const std::vector<grid::box::Breaks>& breaks,
             const Vector& times, const std::optional<Flux>& arriving) {
            return unpacked(observe(self, history, functionals, breaks, times, arriving));
          },
          WithoutGil());
}

}  // namespace mkvlevy::bindings
