#include "engines.hpp"
#include "mkvlevy/engines/grid/line/line_observation.hpp"
#include "mkvlevy/engines/grid/line/line_solve.hpp"
#include "mkvlevy/engines/grid/tolerances.hpp"

namespace mkvlevy::bindings {
namespace {

using grid::line::LineHistory;
using grid::line::LineSetup;
using grid::line::LineWindow;

using LineSettingsFields = std::tuple<double, double, double, Index, double, double, bool, bool>;
using LineWindowFields =
    std::tuple<double, double, std::vector<double>, Matrix, std::pair<Vector, double>, double>;

LineHistory restored(const LineSettingsFields& settings, std::vector<double> ends,
                     const std::vector<LineWindowFields>& windows, double cdf_error,
                     const ScalarHistoryFields& past, const ScalarHistoryFields& flux_differences) {
  LineHistory history{{std::make_from_tuple<grid::line::LineSettings>(settings), std::move(ends)},
                      cdf_error,
                      std::make_from_tuple<ScalarHistory>(past),
                      std::make_from_tuple<ScalarHistory>(flux_differences)};
  for (const auto& [start, end, edges, coefficients, carried, tolerance] : windows) {
    history.kept.push_back({start,
                            end,
                            std::make_shared<grid::Mesh>(grid::Mesh{edges, history.settings.dofs}),
                            coefficients,
                            {carried.first, carried.second},
                            tolerance});
  }
  return history;
}

py::tuple reduced(const LineHistory& history) {
  const auto& [horizon, tolerance, max_step, dofs, initial_layer, windows_per_doubling, lagrangian,
               weak, shared] = history.settings;
  std::vector<LineWindowFields> windows;
  windows.reserve(history.kept.size());
  for (const LineWindow& own : history.kept)
    windows.emplace_back(own.start, own.end, own.mesh->edges, own.coefficients,
                         std::pair(own.carried.masses, own.carried.offset), own.tolerance);
  const LineSettingsFields settings(horizon, tolerance, max_step, dofs, initial_layer,
                                    windows_per_doubling, lagrangian, weak);
  return py::make_tuple(py::type::of<LineHistory>(),
                        std::tuple(settings, history.ends, windows, history.cdf_error,
                                   unpacked(history.past), unpacked(history.flux_differences)));
}

}  // namespace

void register_line(py::module_& module) {
  module.attr("UNRESOLVED_FLUX_SHARE") = grid::kUnresolvedFluxShare;
  py::class_<LineHistory>(module, "LineHistory")
      .def(py::init(&restored))
      .def_property_readonly("ends", [](const LineHistory& self) { return to_vector(self.ends); })
      .def_property_readonly("is_weak", [](const LineHistory& self) { return self.settings.weak; })
      .def("fluxes",
           [](const LineHistory& self, const Vector& times) {
             grid::line::WallFluxes found = wall_fluxes(self, times);
             return std::tuple(std::move(found.values), std::move(found.errors),
                               Vector(found.largest));
           })
      .def("__reduce__", &reduced);
  py::class_<grid::JumpKernel>(module, "JumpKernel")
      .def(py::init([](const Law& law, const Extent& extent) {
        const Released released;
        return grid::JumpKernel(law, extent);
      }));
  register_schedule<grid::line::LineLayout>(module, "LineSchedule")
      .def("without_coarse", &SolveSchedule<grid::line::LineLayout>::without_coarse);
  py::class_<LineSetup>(module, "LineSetup")
      .def(py::init<Problem, grid::JumpKernel>())
      .def("with_initial", &LineSetup::with_initial)
      .def("with_break_times", &with_break_times<LineSetup>)
      .def_property_readonly("is_diffusion", &LineSetup::is_diffusion)
      .def("solve", bound_solve(&grid::line::solve))
      .def(
          "observe",
          [](const LineSetup& self, const LineHistory& history, const Functionals& functionals,
             const Vector& times) { return unpacked(observe(self, history, functionals, times)); },
          WithoutGil())
      .def(
          "snapshot",
          [](const LineSetup& self, const LineHistory& history, double time) {
            return unpacked(snapshot(self, history, time));
          },
          WithoutGil());
}

}  // namespace mkvlevy::bindings
