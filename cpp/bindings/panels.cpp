#include "mkvlevy/numeric/panels.hpp"

#include "bindings.hpp"
#include "mkvlevy/numeric/polynomial.hpp"

namespace mkvlevy::bindings {
namespace {

/// A table is made once and feeds every later result, so it aims at rounding.
constexpr double kTableAim = 1e-15;
/// Jumps below one over this count by their variance, as the frequencies that matter are lower.
constexpr double kTableBand = 100;
/// An integral over quantiles: its first panels, its aim, and the gap that it leaves at each end.
constexpr Index kQuantilePanels = 32;
constexpr double kQuantileAim = 1e-13;
constexpr double kQuantileGap = 1e-16;

using LineFunction = std::function<Matrix(const Vector&)>;

/// Panels' ends, values at the Gauss nodes, and errors. Small jumps count by their variance.
auto tabulate(const LineFunction& density, const std::vector<double>& edges, bool levy) {
  const auto judge = [levy](const Panel& panel, const Vector& misfit) {
    const double size = kTableBand * std::max(-panel.lo, panel.hi);
    return misfit[0] * panel.width() * (levy ? std::min(1.0, size * size) : 1);
  };
  const std::vector<Panel> panels = adapt({density, judge}, edges, kTableAim);
  const Matrix basis = legendre(kPanelTerms, gauss_grid(kPanelTerms).nodes);
  const Index n = count(panels);
  std::tuple table{Vector(n), Vector(n), Matrix(n, kPanelTerms), Vector(n)};
  auto& [lo, hi, values, errors] = table;
  for (Index i = 0; i < n; ++i) {
    lo[i] = panels[i].lo;
    hi[i] = panels[i].hi;
    values.row(i) = product(panels[i].coefficients.transpose(), basis);
    errors[i] = panels[i].error;
  }
  return table;
}

/// Integrals over [0, 1], and their error.
std::pair<Vector, double> integrate(const LineFunction& f) {
  const std::vector<Panel> panels =
      adapt({f}, even_edges(kQuantileGap, 1 - kQuantileGap, kQuantilePanels), kQuantileAim);
  Vector sum = Vector::Zero(panels.front().coefficients.cols());
  for (const Panel& panel : panels) sum += panel.width() * panel.coefficients.row(0);
  const double ends =
      10 * kQuantileGap * (largest(panels.front().edges) + largest(panels.back().edges));
  return {sum, total_error(panels) + ends};
}

}  // namespace

void register_panels(py::module_& module) {
  module.def("tabulate", &tabulate, WithoutGil());
  module.def("integrate", &integrate, WithoutGil());
}

}  // namespace mkvlevy::bindings
