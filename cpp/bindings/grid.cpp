#include "bindings.hpp"
#include "handles.hpp"
#include "mkvlevy/engines/grid/observe.hpp"
#include "mkvlevy/engines/grid/solve.hpp"

namespace mkvlevy::bindings {
namespace {

using SettingsFields = std::tuple<double, double, double, Index, double, int, bool, bool>;
using WindowFields =
    std::tuple<double, double, std::vector<double>, Matrix, std::pair<Vector, double>, double>;

grid::History restored(const SettingsFields& settings, std::vector<double> ends,
                       const std::vector<WindowFields>& windows) {
  grid::History history{std::make_from_tuple<grid::Settings>(settings), std::move(ends)};
  for (const auto& [start, end, edges, coefficients, cargo, tolerance] : windows) {
    history.kept.push_back({start,
                            end,
                            std::make_shared<grid::Mesh>(grid::Mesh{edges, history.settings.terms}),
                            coefficients,
                            {cargo.first, cargo.second},
                            tolerance});
  }
  return history;
}

void register_history(py::module_& module) {
  py::class_<grid::History>(module, "GridHistory")
      .def(py::init(&restored))
      .def_property_readonly("ends", [](const grid::History& self) { return to_vector(self.ends); })
      .def("__reduce__", [](const grid::History& self) {
        const auto& [horizon, tolerance, max_step, terms, opening, windows_to_double, transports,
                     hazy] = self.settings;
        std::vector<WindowFields> windows;
        windows.reserve(self.kept.size());
        for (const grid::Window& own : self.kept)
          windows.emplace_back(own.start, own.end, own.mesh->edges, own.coefficients,
                               std::pair(own.cargo.masses, own.cargo.offset), own.tolerance);
        return py::make_tuple(
            py::type::of<grid::History>(),
            std::tuple(SettingsFields(horizon, tolerance, max_step, terms, opening,
                                      windows_to_double, transports, hazy),
                       self.ends, windows));
      });
}

void register_grid_model(py::module_& module) {
  using Code = const ProgramHandle&;
  py::class_<grid::Level>(module, "GridLevel")
      .def(py::init(
          [](Code integrand, Code breaks, bool is_field, bool known, bool fields, bool place) {
            return grid::Level{integrand.program, breaks.program, is_field, known, fields, place};
          }));
  py::class_<grid::Start>(module, "GridStart")
      .def(py::init([](const Law& law, const Extent& extent) {
        const Released released;
        return grid::Start(law, extent);
      }));
  py::class_<grid::JumpKernel>(module, "GridJumps")
      .def(py::init([](const Law& law, const Extent& extent) {
        const Released released;
        return grid::JumpKernel(law, extent);
      }));
  py::class_<grid::Model>(module, "GridModel")
      .def(py::init([](const Extent& extent, const grid::JumpKernel& jumps, grid::Levels levels,
                       Code coefficients, const std::optional<ProgramHandle>& anchor,
                       std::vector<double> breaks, std::vector<double> break_times, bool reads_time,
                       bool has_sigma) {
        return grid::Model{{extent, jumps, std::move(breaks)},
                           std::move(levels),
                           coefficients.program,
                           anchor ? anchor->program : nullptr,
                           std::move(break_times),
                           reads_time,
                           has_sigma};
      }));
}

}  // namespace

void register_grid(py::module_& module) {
  register_history(module);
  register_grid_model(module);
  module.def("grid_solve", [](const grid::Model& model, const grid::Start& start,
                              const grid::Start& rival, double horizon, double tol, double max_step,
                              int threads, py::handle progress) {
    const Released released(threads, progress);
    grid::Solution solution = grid::solve(model, start, rival, horizon, tol, max_step);
    const grid::Work& work = solution.work;
    return std::tuple(std::move(solution.history), solution.error, work.limited,
                      std::tuple(work.rejected, solution.marches, work.unknowns, work.sweeps));
  });
  module.def(
      "grid_observe",
      [](const grid::Model& model, const grid::Start& start, const grid::History& history,
         const grid::Levels& levels, const Vector& times) {
        grid::Observation observation = grid::observe(model, start, history, levels, times);
        return std::tuple(std::move(observation.known), observation.error, observation.mendable);
      },
      WithoutGil());
  module.def(
      "grid_snapshot",
      [](const grid::Model& model, const grid::Start& start, const grid::History& history,
         double time) {
        grid::Snapshot law = grid::snapshot(model, start, history, time);
        return std::tuple(law.offset, std::move(law.edges), std::move(law.unknowns),
                          std::move(law.errors), law.atoms);
      },
      WithoutGil());
}

}  // namespace mkvlevy::bindings
