#include "mkvlevy/cubature/panels.hpp"

#include "bindings.hpp"
#include "mkvlevy/base/polynomial.hpp"

namespace mkvlevy::bindings {
namespace {

using LineFunction = std::function<Matrix(const Vector&)>;

/// Panels' ends, values at the Gauss nodes, and errors. Small jumps count by their variance.
auto tabulate(const LineFunction& density, const std::vector<double>& edges, bool levy) {
  const auto judge = [levy](const Panel& panel, const Vector& misfit) {
    const double size = 100 * std::max(-panel.lo, panel.hi);
    return misfit[0] * panel.width() * (levy ? std::min(1.0, size * size) : 1);
  };
  const std::vector<Panel> panels = adapt({density, judge}, edges, 1e-15);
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
  const std::vector<Panel> panels = adapt({f}, even_edges(1e-16, 1 - 1e-16, 32), 1e-13);
  Vector sum = Vector::Zero(panels.front().coefficients.cols());
  for (const Panel& panel : panels) sum += panel.width() * panel.coefficients.row(0);
  const double ends = 1e-15 * (largest(panels.front().edges) + largest(panels.back().edges));
  return {sum, total_error(panels) + ends};
}

}  // namespace

void register_panels(py::module_& module) {
  module.def("tabulate", &tabulate, WithoutGil());
  module.def("integrate", &integrate, WithoutGil());
}

}  // namespace mkvlevy::bindings
