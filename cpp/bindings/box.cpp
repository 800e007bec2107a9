#include "box_readers.hpp"
#include "mkvlevy/engines/grid/box/box_law.hpp"
#include "mkvlevy/engines/grid/box/box_observation.hpp"
#include "mkvlevy/engines/grid/box/box_solve.hpp"
#include "mkvlevy/engines/grid/box/carried_solve.hpp"
#include "mkvlevy/engines/grid/box/views.hpp"
#include "mkvlevy/law/structure.hpp"

namespace mkvlevy::bindings {
namespace {

namespace box = grid::box;

using Numbers = std::vector<double>;
using RuleFields = std::tuple<int, Vector, Vector, Matrix, Vector, double>;
/// The edges, the unknowns of an element (zero without elements), the size, `closed`, `weak`, the
/// powers at the walls, and any rule.
using AxisFields =
    std::tuple<Numbers, Index, Index, bool, bool, std::array<double, 2>, std::optional<RuleFields>>;
using ControlsFields = std::tuple<double, double, Vector, Vector, double, double, bool, bool, bool>;
using BoxWindowFields =
    std::tuple<double, double, std::vector<AxisFields>, Matrix, Vector, Vector, ControlsFields>;
using BoxSettingsFields = std::tuple<double, double, double, Index, double, std::vector<bool>>;
using CarriedWindowFields = std::tuple<double, double, double, Matrix>;
using CarriedFields = std::tuple<std::tuple<double, double, double, double, Index, double>, Numbers,
                                 std::vector<CarriedWindowFields>, Vector>;
using ExtentFields = std::tuple<double, double, bool, bool, bool>;

std::optional<RuleFields> fields_of(const box::FrozenRulePtr& rule) {
  if (!rule) return {};
  const auto& [family, nodes, masses, modes, weights, scale] = *rule;
  return RuleFields{static_cast<int>(family), nodes, masses, modes, weights, scale};
}

box::Axis axis_of(const RuleFields& fields) {
  const auto& [family, nodes, masses, modes, weights, scale] = fields;
  return box::Axis::of_rule(std::make_shared<const box::FrozenRule>(box::FrozenRule{
      static_cast<box::FrozenRule::Family>(family), nodes, masses, modes, weights, scale}));
}

BoxWindowFields fields_of(const box::BoxWindow& window) {
  std::vector<AxisFields> axes;
  for (const box::Axis& axis : window.law.box->axes)
    axes.emplace_back(axis.mesh ? axis.mesh->edges : Numbers{axis.lo, axis.hi},
                      axis.mesh ? axis.mesh->dofs : 0, axis.size(), axis.closed, axis.weak,
                      axis.mesh ? axis.mesh->wall_powers() : std::array{0.0, 0.0},
                      fields_of(axis.rule));
  const auto& [tolerance, initial_layer, smoothing, least_widths, rate, step, weak, is_rough,
               is_point] = window.controls;
  return {
      window.start,
      window.end,
      axes,
      window.law.box->frame,
      window.law.masses.values,
      window.law.offset,
      {tolerance, initial_layer, smoothing, least_widths, rate, step, weak, is_rough, is_point}};
}

box::BoxWindow window_of(const BoxWindowFields& fields, const Domain& domain) {
  const auto& [start, end, axes, frame, masses, offset, controls] = fields;
  box::Box own{{}, frame, domain};
  for (const auto& [edges, dofs, size, closed, weak, powers, rule] : axes) {
    own.axes.push_back(
        rule ? axis_of(*rule)
        : dofs > 0
            ? box::Axis::of_elements({edges, dofs}, domain[own.dim()]).with_wall_powers(powers)
            : box::Axis::fourier(edges[0], edges[1], size));
    own.axes.back().closed = closed;
    own.axes.back().weak = weak;
  }
  return {start,
          end,
          {std::make_shared<const box::Box>(own), {own.shape(), masses}, offset},
          std::make_from_tuple<box::BoxControls>(controls)};
}

void register_box_history(py::module_& module) {
  py::class_<box::BoxHistory>(module, "BoxHistory")
      .def(py::init([](const BoxSettingsFields& settings, const std::vector<ExtentFields>& extents,
                       const std::vector<BoxWindowFields>& windows, Numbers ends, Numbers times,
                       Numbers errors, const ScalarHistoryFields& past) {
        Domain domain;
        for (const ExtentFields& own : extents) domain.push_back(std::make_from_tuple<Extent>(own));
        box::BoxHistory history{{std::make_from_tuple<box::BoxSettings>(settings), std::move(ends)},
                                std::move(times),
                                std::move(errors),
                                std::make_from_tuple<ScalarHistory>(past)};
        for (const BoxWindowFields& own : windows) history.kept.push_back(window_of(own, domain));
        return history;
      }))
      .def_property_readonly("ends",
                             [](const box::BoxHistory& self) { return to_vector(self.ends); })
      .def_property_readonly("has_rough_start",
                             [](const box::BoxHistory& self) {
                               const box::BoxWindow& first = self.kept[0];
                               return first.start > 0 || first.controls.is_rough;
                             })
      .def_property_readonly("rules",
                             [](const box::BoxHistory& self) {
                               std::map<Index, bool> is_exact;
                               const box::Box& own = *self.kept[0].law.box;
                               for (Index i = 0; i < own.dim(); ++i) {
                                 if (own.axes[i].rule) is_exact[i] = own.axes[i].rule->is_exact();
                               }
                               return is_exact;
                             })
      .def_property_readonly("checks",
                             [](const box::BoxHistory& self) {
                               return std::pair(to_vector(self.checked_times),
                                                to_vector(self.cdf_errors));
                             })
      .def("__reduce__", [](const box::BoxHistory& self) {
        const auto& [horizon, tolerance, max_step, dofs, room, elements, rule_sizes] =
            self.settings;
        std::vector<ExtentFields> extents;
        for (const auto& [lo, hi, periodic, at_lo, at_hi] : self.kept[0].law.box->domain)
          extents.emplace_back(lo, hi, periodic, at_lo, at_hi);
        std::vector<BoxWindowFields> windows;
        windows.reserve(self.kept.size());
        for (const box::BoxWindow& own : self.kept) windows.push_back(fields_of(own));
        return py::make_tuple(
            py::type::of<box::BoxHistory>(),
            std::tuple(BoxSettingsFields(horizon, tolerance, max_step, dofs, room, elements),
                       extents, windows, self.ends, self.checked_times, self.cdf_errors,
                       unpacked(self.past)));
      });
}

CarriedFields fields_of(const box::CarriedHistory& history) {
  const auto& [horizon, tolerance, max_step, refinement, dofs, room] = history.settings;
  std::vector<CarriedWindowFields> windows;
  windows.reserve(history.kept.size());
  for (const auto& [start, end, step, places] : history.kept)
    windows.emplace_back(start, end, step, places);
  return {{horizon, tolerance, max_step, refinement, dofs, room},
          history.ends,
          windows,
          history.masses};
}

box::CarriedHistory history_of(const CarriedFields& fields) {
  const auto& [settings, ends, windows, masses] = fields;
  box::CarriedHistory history{{std::make_from_tuple<box::CarriedSettings>(settings), ends}, masses};
  for (const CarriedWindowFields& own : windows)
    history.kept.push_back(std::make_from_tuple<box::CarriedWindow>(own));
  return history;
}

void register_carried_pair(py::module_& module) {
  py::class_<box::CarriedPair>(module, "CarriedPair")
      .def(py::init([](const CarriedFields& fine, const CarriedFields& coarse) {
        return box::CarriedPair{history_of(fine), history_of(coarse)};
      }))
      .def_property_readonly("ends",
                             [](const box::CarriedPair& self) { return to_vector(self.ends); })
      .def("__reduce__", [](const box::CarriedPair& self) {
        return py::make_tuple(py::type::of<box::CarriedPair>(),
                              std::tuple(fields_of(self), fields_of(self.coarse)));
      });
}

void register_box_law(py::module_& module) {
  py::class_<box::BoxDensity>(module, "BoxDensity")
      .def_property_readonly("frame", [](const box::BoxDensity& self) { return self.box->frame; })
      .def("law", &box::law_of, WithoutGil())
      .def("wrapped", &box::wrapped, WithoutGil())
      .def("with_thin_elements", &box::with_thin_elements, WithoutGil())
      .def("density", &box::density, WithoutGil())
      .def(
          "marginal",
          [](const box::BoxDensity& self, const std::vector<Index>& coordinates) {
            box::BoxDensity part = box::marginal(self, coordinates);
            return part.box ? std::optional(std::move(part)) : std::nullopt;
          },
          WithoutGil())
      .def(
          "projected_exponential",
          [](const box::BoxDensity& self, Index i, double factor) {
            return unpacked(box::projected_exponential(self, i, factor));
          },
          WithoutGil())
      .def(
          "projected",
          [](const box::BoxDensity& self, const Vector& direction) {
            return unpacked(box::projected(self, direction));
          },
          WithoutGil());
}

}  // namespace

void register_box(py::module_& module) {
  module.attr("MAX_GRID_DIM") = box::kMostMovingAxes;
  register_box_history(module);
  register_carried_pair(module);
  register_schedule<box::BoxLayout>(module, "BoxSchedule");
  register_box_law(module);
  py::class_<box::Breaks>(module, "BoxBreaks").def(py::init<Vector, Numbers>());
  with_box_readers<box::BoxHistory>(py::class_<box::BoxSetup>(module, "BoxSetup"))
      .def(py::init([](const Problem& problem, bool whole) {
        const Released released;
        return box::BoxSetup(problem, whole);
      }))
      .def("with_initial", &box::BoxSetup::with_initial)
      .def("with_break_times", &with_break_times<box::BoxSetup>)
      .def("solve", bound_solve(&box::solve))
      .def_property_readonly("can_carry", &box::can_carry)
      .def_property_readonly(
          "starts_from_sample",
          [](const box::BoxSetup& self) { return points_of(self.problem.initial).has_value(); })
      .def("solve_carried", bound_solve(&box::solve_carried))
      .def(
          "observe_carried",
          [](const box::BoxSetup& self, const box::CarriedPair& pair,
             const Functionals& functionals,
             const Vector& times) { return unpacked(observe(self, pair, functionals, times)); },
          WithoutGil())
      .def(
          "observe",
          [](const box::BoxSetup& self, const box::BoxHistory& history,
             const Functionals& functionals, const std::vector<box::Breaks>& breaks,
             const Vector& times, const std::optional<Flux>& arriving) {
            return unpacked(observe(laws_of(self, history), functionals, breaks, times, arriving));
          },
          WithoutGil());
}

}  // namespace mkvlevy::bindings
