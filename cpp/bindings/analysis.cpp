#include "bindings.hpp"
#include "mkvlevy/analysis/linearisation.hpp"
#include "mkvlevy/analysis/modes.hpp"
#include "mkvlevy/analysis/newton.hpp"
#include "mkvlevy/analysis/reduction.hpp"
#include "mkvlevy/analysis/systems/affine_system.hpp"
#include "mkvlevy/analysis/systems/box_system.hpp"
#include "mkvlevy/analysis/systems/line_system.hpp"
#include "mkvlevy/analysis/systems/quadrature_system.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::bindings {
namespace {

using analysis::Accuracy;
using analysis::NewtonResult;
using analysis::Space;
using analysis::StationaryState;
using analysis::System;
using LayoutFields = std::tuple<std::vector<double>, Index, Index, std::vector<double>>;

/// Wraps a method so that the system first moves to the state that is given.
template <class Own, class Result, class... Arguments>
auto about(Result (*method)(Own&, Arguments...)) {
  return [method](Own& self, const StationaryState& state, Arguments... arguments) {
    self.use(state.space);
    Vector u = state.values;
    self.settle(u);
    return method(self, arguments...);
  };
}

void register_states(py::module_& module) {
  py::class_<Accuracy>(module, "Accuracy")
      .def(py::init<double, bool>())
      .def_readonly("tolerance", &Accuracy::tolerance);
  py::class_<Space>(module, "Space")
      .def(py::init([](double tolerance, bool is_check, const std::vector<LayoutFields>& axes) {
        Space space{{tolerance, is_check}};
        for (const LayoutFields& own : axes)
          space.axes.push_back(std::make_from_tuple<analysis::AxisLayout>(own));
        return space;
      }))
      .def_readonly("accuracy", &Space::accuracy)
      .def("__reduce__", [](const Space& self) {
        std::vector<LayoutFields> axes;
        axes.reserve(self.axes.size());
        for (const auto& [edges, dofs, nodes, fixed_points] : self.axes)
          axes.emplace_back(edges, dofs, nodes, fixed_points);
        return py::make_tuple(py::type::of<Space>(),
                              std::tuple(self.accuracy.tolerance, self.accuracy.is_check, axes));
      });
  py::class_<StationaryState>(module, "StationaryState")
      .def(py::init<Space, Vector>())
      .def_readonly("space", &StationaryState::space)
      .def_readonly("values", &StationaryState::values)
      .def("__reduce__", [](const StationaryState& self) {
        return py::make_tuple(py::type::of<StationaryState>(), std::tuple(self.space, self.values));
      });
  py::class_<NewtonResult>(module, "NewtonResult")
      .def_readonly("state", &NewtonResult::state)
      .def_readonly("residual", &NewtonResult::residual)
      .def_readonly("limited", &NewtonResult::limited)
      .def_readonly("slack", &NewtonResult::slack)
      .def_readonly("travel", &NewtonResult::travel)
      .def_readonly("velocity", &NewtonResult::velocity)
      .def_readonly("fault", &NewtonResult::fault);
  py::class_<analysis::Pin>(module, "Pin").def(py::init<Vector, double, double, Matrix>());
  py::class_<analysis::Invariances>(module, "Invariances")
      .def(py::init<std::vector<analysis::Pin>, std::vector<Matrix>>());
  py::class_<analysis::Border>(module, "Border").def(py::init<Vector, Vector, double>());
}

void register_reduction(py::module_& module) {
  using analysis::Reduction;
  py::class_<Reduction>(module, "Reduction")
      .def(py::init([](System& system, const StationaryState& state, double highest,
                       double tolerance, bool explores) {
             const Released released;
             return std::make_unique<Reduction>(system, state, highest, tolerance, explores);
           }),
           py::keep_alive<1, 2>())
      .def_property_readonly("shift", &Reduction::shift)
      .def_property_readonly("rate_scale", &Reduction::rate_scale)
      .def_property_readonly("neutral_modes", &Reduction::neutral_modes)
      .def(
          "grown",
          [](Reduction& self, Index size) {
            auto [resolvent, inputs, outputs, direct, basis] = self.grown(size);
            return std::tuple(std::move(resolvent), std::move(inputs), std::move(outputs),
                              std::move(direct), std::move(basis));
          },
          WithoutGil());
}

void register_system(py::module_& module) {
  py::class_<System>(module, "System")
      .def(
          "start",
          [](System& self, const Law& guess, Accuracy accuracy) {
            Vector u = self.start(guess, accuracy);
            return StationaryState{self.space(), std::move(u)};
          },
          WithoutGil())
      .def(
          "carried",
          [](System& self, const Matrix& columns, const Space& from, const Space& to) {
            self.use(to);
            return from.axes == to.axes ? columns : self.carried(from, columns);
          },
          WithoutGil())
      .def_readwrite("highest_harmonic", &System::highest_harmonic)
      .def("joined", &System::joined)
      .def_property_readonly("channels",
                             [](const System& self) {
                               std::vector<std::tuple<int, Index, double>> all;
                               for (const auto& [kind, source, lag] : self.channels())
                                 all.emplace_back(static_cast<int>(kind), source, lag);
                               return all;
                             })
      .def("set_inputs", &System::set_inputs)
      .def(
          "outputs",
          [](System& self, const StationaryState& state) {
            self.use(state.space);
            return self.outputs(state.values);
          },
          WithoutGil())
      .def("correct", &analysis::correct, WithoutGil())
      .def("resolve", &analysis::resolve, WithoutGil())
      .def("relax", &analysis::relax, WithoutGil())
      .def(
          "modes",
          [](System& self, const StationaryState& state, Index wanted, double tolerance,
             const Matrix& hints, Complex target) {
            analysis::Modes modes = leading_modes(self, state, {wanted, tolerance, hints, target});
            return std::tuple(std::move(modes.rates), std::move(modes.shapes),
                              std::move(modes.errors), modes.rate_scale);
          },
          WithoutGil())
      .def(
          "rates",
          [](System& self, StationaryState state) {
            self.use(state.space);
            try {
              return std::optional(self.settle(state.values));
            } catch (const NotFinite&) {
              return std::optional<Vector>();
            }
          },
          WithoutGil())
      .def(
          "neutral_modes",
          [](System& self, StationaryState state) {
            self.use(state.space);
            analysis::Linearisation linear(self);
            linear.move_to(state.values);
            return linear.neutral_modes();
          },
          WithoutGil())
      .def("rate_scale", about(+[](System& self) { return self.rate_scale(); }), WithoutGil())
      .def("weights", about(+[](System& self) { return self.weights(); }), WithoutGil())
      .def("location_scale", about(+[](System& self) {
             const auto [centers, widths] = self.location_scale();
             return std::pair(centers, widths);
           }),
           WithoutGil())
      .def("distances", about(+[](System& self, const std::vector<StationaryState>& others) {
             Vector all(count(others));
             for (Index k = 0; k < all.size(); ++k) all[k] = self.distance(others[k]);
             return all;
           }),
           WithoutGil())
      .def("errors", about(+[](System& self, const Vector& other) {
             const double apart = self.error(other);
             return std::pair(apart, self.shared_error());
           }),
           WithoutGil());
}

}  // namespace

void register_analysis(py::module_& module) {
  using analysis::AffineSystem;
  using analysis::BoxSystem;
  using analysis::Invariances;
  using analysis::LineSystem;
  register_states(module);
  register_system(module);
  register_reduction(module);
  py::class_<LineSystem, System>(module, "LineSystem")
      .def(py::init<const grid::line::LineSetup&, Invariances>(), py::keep_alive<1, 2>())
      .def("history", about(+[](LineSystem& self) { return self.history(); }), WithoutGil());
  py::class_<analysis::QuadratureSystem, LineSystem>(module, "QuadratureSystem")
      .def(py::init<const grid::line::LineSetup&, Invariances>(), py::keep_alive<1, 2>())
      .def("image", &analysis::QuadratureSystem::image, WithoutGil());
  py::class_<BoxSystem, System>(module, "BoxSystem")
      .def(py::init<const grid::box::BoxSetup&, Invariances, double>(), py::keep_alive<1, 2>())
      .def("history",
           about(+[](BoxSystem& self, double cdf_error) { return self.history(cdf_error); }),
           WithoutGil());
  py::class_<AffineSystem, System>(module, "AffineSystem")
      .def(py::init<const Problem&, Invariances, bool>(), py::keep_alive<1, 2>())
      .def("law", about(+[](AffineSystem& self) { return self.law(); }), WithoutGil())
      .def("loop", about(+[](AffineSystem& self) {
             const auto [alpha, input_map, output_map, shaping, rest] = self.loop();
             return std::tuple(alpha, input_map, output_map, shaping, rest);
           }),
           WithoutGil())
      .def("response",
           about(+[](AffineSystem& self, const Vector& delays) { return self.response(delays); }),
           WithoutGil());
}

}  // namespace mkvlevy::bindings
