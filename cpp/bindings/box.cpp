#include "bindings.hpp"
#include "handles.hpp"
#include "mkvlevy/engines/grid/box/box_law.hpp"
#include "mkvlevy/engines/grid/box/observe.hpp"
#include "mkvlevy/engines/grid/box/solve.hpp"
#include "mkvlevy/engines/grid/box/views.hpp"

namespace mkvlevy::bindings {
namespace {

namespace box = grid::box;

using Numbers = std::vector<double>;
/// The edges, the terms or else the waves, and whether those are closed and hazy.
using AxisFields = std::tuple<Numbers, Index, Index, bool, bool>;
using CourseFields = std::tuple<double, double, Vector, Vector, double, double, bool, bool, bool>;
using BoxWindowFields =
    std::tuple<double, double, std::vector<AxisFields>, Matrix, Vector, Vector, CourseFields>;
using BoxSettingsFields = std::tuple<double, double, double, Index, double, std::vector<bool>>;
using ExtentFields = std::tuple<double, double, bool, bool, bool>;

BoxWindowFields fields_of(const box::Window& window) {
  std::vector<AxisFields> axes;
  for (const box::Axis& axis : window.law.box->axes)
    axes.emplace_back(axis.mesh ? axis.mesh->edges : Numbers{axis.lo, axis.hi},
                      axis.mesh ? axis.mesh->terms : 0, axis.size(), axis.closed, axis.hazy);
  const auto& [tolerance, opening, smoothing, least_widths, rate, step, hazy, is_rough, is_point] =
      window.course;
  return {window.start,
          window.end,
          axes,
          window.law.box->frame,
          window.law.masses.values,
          window.law.offset,
          {tolerance, opening, smoothing, least_widths, rate, step, hazy, is_rough, is_point}};
}

box::Window window_of(const BoxWindowFields& fields, const Domain& domain) {
  const auto& [start, end, axes, frame, masses, offset, course] = fields;
  box::Box own{{}, frame, domain};
  for (const auto& [edges, terms, size, closed, hazy] : axes) {
    own.axes.push_back(terms > 0 ? box::Axis::of_elements({edges, terms}, domain[own.dim()])
                                 : box::Axis::of_waves(edges[0], edges[1], size));
    own.axes.back().closed = closed;
    own.axes.back().hazy = hazy;
  }
  return {start,
          end,
          {std::make_shared<const box::Box>(own), {own.shape(), masses}, offset},
          std::make_from_tuple<box::Course>(course)};
}

void register_box_history(py::module_& module) {
  py::class_<box::History>(module, "BoxHistory")
      .def(py::init([](const BoxSettingsFields& settings, const std::vector<ExtentFields>& extents,
                       const std::vector<BoxWindowFields>& windows, Numbers ends, Numbers times,
                       Numbers errors) {
        Domain domain;
        for (const ExtentFields& own : extents) domain.push_back(std::make_from_tuple<Extent>(own));
        box::History history{std::make_from_tuple<box::Settings>(settings),
                             std::move(ends),
                             {},
                             std::move(times),
                             std::move(errors)};
        for (const BoxWindowFields& own : windows) history.kept.push_back(window_of(own, domain));
        return history;
      }))
      .def_property_readonly("ends", [](const box::History& self) { return to_vector(self.ends); })
      .def_property_readonly("has_rough_start",
                             [](const box::History& self) {
                               const box::Window& first = self.kept[0];
                               return first.start > 0 || first.course.is_rough;
                             })
      .def_property_readonly("checks",
                             [](const box::History& self) {
                               return std::pair(to_vector(self.checked_times),
                                                to_vector(self.cdf_errors));
                             })
      .def("__reduce__", [](const box::History& self) {
        const auto& [horizon, tolerance, max_step, terms, room, elements] = self.settings;
        std::vector<ExtentFields> extents;
        for (const auto& [lo, hi, periodic, at_lo, at_hi] : self.kept[0].law.box->domain)
          extents.emplace_back(lo, hi, periodic, at_lo, at_hi);
        std::vector<BoxWindowFields> windows;
        windows.reserve(self.kept.size());
        for (const box::Window& own : self.kept) windows.push_back(fields_of(own));
        return py::make_tuple(
            py::type::of<box::History>(),
            std::tuple(BoxSettingsFields(horizon, tolerance, max_step, terms, room, elements),
                       extents, windows, self.ends, self.checked_times, self.cdf_errors));
      });
}

void register_box_model(py::module_& module) {
  using Code = const ProgramHandle&;
  using Kind = box::Level::Kind;
  py::class_<box::Level>(module, "BoxLevel")
      .def_static("means",
                  [](Code integrand) {
                    return box::Level{Kind::means, integrand.program, {}, {}, {}, false};
                  })
      .def_static("convolution",
                  [](Code kernels, const std::optional<ProgramHandle>& weight,
                     std::vector<Numbers> breaks, Numbers radii, bool changes) {
                    return box::Level{
                        Kind::convolution, kernels.program,  weight ? weight->program : nullptr,
                        std::move(breaks), std::move(radii), changes};
                  })
      .def_static("pairs", [](Code kernels, bool changes) {
        return box::Level{Kind::pairs, kernels.program, {}, {}, {}, changes};
      });
  py::class_<box::Breaks>(module, "BoxBreaks").def(py::init<Vector, Numbers>());
  py::class_<box::Reading>(module, "BoxReading")
      .def(py::init<Extent, Numbers, std::vector<Index>, bool, bool>());
  py::class_<box::Model>(module, "BoxModel")
      .def(py::init([](const std::vector<box::Reading>& readings, const Law& process,
                       const Law& start, box::Levels levels, Code drift, Code diffusion,
                       Numbers break_times, bool reads_time) {
        const Released released;
        return box::Model(readings, process, start, std::move(levels), drift.program,
                          diffusion.program, std::move(break_times), reads_time);
      }));
}

void register_box_law(py::module_& module) {
  py::class_<box::Still>(module, "BoxStill")
      .def_property_readonly("frame", [](const box::Still& self) { return self.box->frame; })
      .def("law", &box::law_of, WithoutGil())
      .def("wrapped", &box::wrapped, WithoutGil())

      .def("density", &box::density, WithoutGil())
      .def(
          "marginal",
          [](const box::Still& self, const std::vector<Index>& coordinates) {
            box::Still part = box::marginal(self, coordinates);
            return part.box ? std::optional(std::move(part)) : std::nullopt;
          },
          WithoutGil())
      .def(
          "projected",
          [](const box::Still& self, const Vector& direction) {
            grid::Snapshot law = box::projected(self, direction);
            return std::tuple(law.offset, std::move(law.edges), std::move(law.unknowns),
                              std::move(law.errors), law.atoms);
          },
          WithoutGil());
}

}  // namespace

void register_box(py::module_& module) {
  module.attr("MAX_GRID_DIM") = 3;
  register_box_history(module);
  register_box_model(module);
  register_box_law(module);
  module.def(
      "box_solve", [](const box::Model& model, const Law& start, const Law& rival, double horizon,
                      double tol, double max_step, int threads, py::handle progress) {
        const Released released(threads, progress);
        box::Solution solution = box::solve(model, start, rival, horizon, tol, max_step);
        const grid::Work& work = solution.work;
        return std::tuple(std::move(solution.history), solution.error, work.limited,
                          std::tuple(work.rejected, solution.marches, work.unknowns, work.sweeps));
      });
  module.def(
      "box_observe",
      [](const box::Model& model, const box::History& history, const box::Levels& levels,
         const std::vector<box::Breaks>& breaks, const Vector& times) {
        grid::Observation observation = box::observe(model, history, levels, breaks, times);
        return std::tuple(std::move(observation.known), observation.error, observation.mendable);
      },
      WithoutGil());
  module.def(
      "box_picture",
      [](const box::Model& model, const box::History& history, double time) {
        box::Picture found = box::picture(model, history, time);
        return std::tuple(std::move(found.law), std::move(found.widths), std::move(found.blurs),
                          found.error, found.roughness);
      },
      WithoutGil());
}

}  // namespace mkvlevy::bindings
