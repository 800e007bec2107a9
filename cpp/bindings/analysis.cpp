#include "bindings.hpp"
#include "mkvlevy/analysis/linearisation.hpp"
#include "mkvlevy/analysis/modes.hpp"
#include "mkvlevy/analysis/newton.hpp"
#include "mkvlevy/analysis/systems/affine.hpp"
#include "mkvlevy/analysis/systems/box.hpp"
#include "mkvlevy/analysis/systems/line.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::bindings {
namespace {

using analysis::Accuracy;
using analysis::Outcome;
using analysis::Space;
using analysis::System;
using SteadyState = analysis::State;
using LayoutFields = std::tuple<std::vector<double>, Index, Index, std::vector<double>>;

/// A method that is about one law.
template <class Own, class Result, class... Arguments>
auto about(Result (*method)(Own&, Arguments...)) {
  return [method](Own& self, const SteadyState& state, Arguments... arguments) {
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
          space.axes.push_back(std::make_from_tuple<analysis::Layout>(own));
        return space;
      }))
      .def_readonly("accuracy", &Space::accuracy)
      .def("__reduce__", [](const Space& self) {
        std::vector<LayoutFields> axes;
        axes.reserve(self.axes.size());
        for (const auto& [edges, terms, waves, fixtures] : self.axes)
          axes.emplace_back(edges, terms, waves, fixtures);
        return py::make_tuple(py::type::of<Space>(),
                              std::tuple(self.accuracy.tolerance, self.accuracy.is_check, axes));
      });
  py::class_<SteadyState>(module, "State")
      .def(py::init<Space, Vector>())
      .def_readonly("space", &SteadyState::space)
      .def_readonly("values", &SteadyState::values)
      .def("__reduce__", [](const SteadyState& self) {
        return py::make_tuple(py::type::of<SteadyState>(), std::tuple(self.space, self.values));
      });
  py::class_<Outcome>(module, "Outcome")
      .def_readonly("state", &Outcome::state)
      .def_readonly("residual", &Outcome::residual)
      .def_readonly("limited", &Outcome::limited)
      .def_readonly("slack", &Outcome::slack)
      .def_readonly("travel", &Outcome::travel)
      .def_readonly("velocity", &Outcome::velocity)
      .def_readonly("fault", &Outcome::fault);
  py::class_<analysis::Pin>(module, "Pin").def(py::init<Vector, double, double, Matrix>());
  py::class_<analysis::Invariances>(module, "Invariances")
      .def(py::init<std::vector<analysis::Pin>, std::vector<Matrix>>());
  py::class_<analysis::Border>(module, "Border").def(py::init<Vector, Vector, double>());
}

void register_system(py::module_& module) {
  py::class_<System>(module, "System")
      .def(
          "start",
          [](System& self, const Law& guess, Accuracy accuracy) {
            Vector u = self.start(guess, accuracy);
            return SteadyState{self.space(), std::move(u)};
          },
          WithoutGil())
      .def(
          "carried",
          [](System& self, const Matrix& columns, const Space& from, const Space& to) {
            self.use(to);
            return from.axes == to.axes ? columns : self.carried(from, columns);
          },
          WithoutGil())
      .def("joined", &System::joined)
      .def("correct", &analysis::correct, WithoutGil())
      .def("resolve", &analysis::resolve, WithoutGil())
      .def("relax", &analysis::relax, WithoutGil())
      .def(
          "modes",
          [](System& self, const SteadyState& state, Index wanted, double tolerance,
             const Matrix& hints, Complex target) {
            analysis::Modes modes = leading_modes(self, state, {wanted, tolerance, hints, target});
            return std::tuple(std::move(modes.rates), std::move(modes.shapes),
                              std::move(modes.errors), modes.pace);
          },
          WithoutGil())
      .def(
          "rates",
          [](System& self, SteadyState state) {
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
          [](System& self, SteadyState state) {
            self.use(state.space);
            analysis::Linearisation linear(self);
            linear.move_to(state.values);
            return linear.neutral_modes();
          },
          WithoutGil())
      .def("weights", about(+[](System& self) { return self.weights(); }), WithoutGil())
      .def("whereabouts", about(+[](System& self) {
             const auto [centers, widths] = self.whereabouts();
             return std::pair(centers, widths);
           }),
           WithoutGil())
      .def("distances", about(+[](System& self, const std::vector<SteadyState>& others) {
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
  py::class_<LineSystem, System>(module, "LineSystem")
      .def(py::init<const grid::Model&, Invariances>(), py::keep_alive<1, 2>())
      .def("history", about(+[](LineSystem& self) { return self.history(); }), WithoutGil());
  py::class_<BoxSystem, System>(module, "BoxSystem")
      .def(py::init<const grid::box::Model&, Invariances, double>(), py::keep_alive<1, 2>())
      .def("history",
           about(+[](BoxSystem& self, double cdf_error) { return self.history(cdf_error); }),
           WithoutGil());
  py::class_<AffineSystem, System>(module, "AffineSystem")
      .def(py::init<const Model&, Invariances, bool>(), py::keep_alive<1, 2>())
      .def("law", about(+[](AffineSystem& self) { return self.law(); }), WithoutGil())
      .def("loop", about(+[](AffineSystem& self) {
             const auto [alpha, pushes, readings, shaping, rest] = self.loop();
             return std::tuple(alpha, pushes, readings, shaping, rest);
           }),
           WithoutGil())
      .def("response",
           about(+[](AffineSystem& self, const Vector& delays) { return self.response(delays); }),
           WithoutGil());
}

}  // namespace mkvlevy::bindings
