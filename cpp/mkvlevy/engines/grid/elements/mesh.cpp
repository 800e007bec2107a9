#include "mkvlevy/engines/grid/elements/mesh.hpp"

#include <algorithm>
#include <stdexcept>

#include "mkvlevy/numeric/panels.hpp"

namespace mkvlevy::grid {
namespace {

/// The tails that `Bulk` leaves out, and the deviations between them.
constexpr double kBulkTail = 0.05;
constexpr double kBulkDeviations = 3.29;
/// The shape of less mass than this is noise.
constexpr double kShapelessMass = 1e-9;
/// A graded mesh halves a wall's element this often. That is about where the detail of an infinite
/// density stops counting, at the tightest tolerance.
constexpr int kHalvings = 24;

}  // namespace

Mesh Mesh::with_edges(std::vector<double> other) const {
  Mesh mesh{std::move(other), dofs, collocated};
  for (const bool upper : {false, true}) {
    if (mesh.end(upper) == end(upper)) mesh.wall_bases[upper] = wall_bases[upper];
  }
  return mesh;
}

Matrix Mesh::mapped(Matrix Basis::* map, const MatrixView& columns) const {
  Matrix result = product(basis().*map, columns);
  for (const bool upper : {false, true}) {
    if (!wall_bases[upper]) continue;
    const auto own =
        Eigen::seqN(upper ? elements() - 1 : 0, columns.cols() / count(edges), count(edges));
    result(Eigen::all, own) = product(*wall_bases[upper].*map, Matrix(columns(Eigen::all, own)));
  }
  return result;
}

Vector Mesh::nodes() const {
  const Basis& own = basis();
  Vector x(own.nodes * count(edges));
  for (Index e = 0; e < elements(); ++e)
    x.segment(e * own.nodes, own.nodes) = edges[e] + width(e) * basis(e).places.array();
  x.tail(own.nodes).setConstant(x[0]);
  return x;
}

Vector Mesh::nodes_and_atoms() const {
  Vector x = nodes();
  x.tail(basis().nodes).head(2) << end(false), end(true);
  return x;
}

Matrix node_masses(const Mesh& mesh, const Matrix& states) {
  const Basis& basis = mesh.basis();
  Matrix masses = mesh.mapped(&Basis::to_masses, with_rows(states, mesh.dofs));
  masses.resize(masses.size() / states.cols(), states.cols());
  masses.bottomRows(basis.nodes).setZero();
  masses.bottomRows(basis.nodes).topRows(2) = states.middleRows(mesh.slot(kAtLo), 2);
  return masses;
}

Matrix series_of(const Mesh& mesh, Matrix states) {
  for (const bool upper : {false, true}) {
    if (!mesh.wall_bases[upper]) continue;
    auto own = states.middleRows(upper ? mesh.slot(kAtLo) - mesh.dofs : 0, mesh.dofs);
    own = product(mesh.wall_bases[upper]->to_series, own);
  }
  return states;
}

Mesh graded(const Mesh& mesh) {
  std::vector<double> edges = mesh.edges;
  for (const bool upper : {false, true}) {
    const double inward = upper ? -mesh.width(mesh.elements() - 1) : mesh.width(0);
    for (int k = 1; k <= kHalvings && mesh.wall_bases[upper]; ++k)
      edges.push_back(mesh.end(upper) + std::ldexp(inward, -k));
  }
  return {edges_within(mesh.end(false), mesh.end(true), std::move(edges)), mesh.dofs,
          mesh.collocated};
}

Vector gross_masses(const Mesh& mesh, const Vector& state) {
  return with_rows(node_masses(mesh, state), mesh.basis().nodes)
      .leftCols(mesh.elements())
      .cwiseAbs()
      .colwise()
      .sum();
}

std::vector<Index> same_elements(const Mesh& mesh, const Mesh& other) {
  std::vector<Index> numbers(mesh.elements(), -1);
  for (Index e = 0; e < mesh.elements(); ++e) {
    const Index f = std::ranges::lower_bound(other.edges, mesh.edges[e]) - other.edges.begin();
    if (f < other.elements() && other.edges[f] == mesh.edges[e] &&
        other.edges[f + 1] == mesh.edges[e + 1])
      numbers[e] = f;
  }
  return numbers;
}

std::vector<double> stretched(std::vector<double> edges, const std::vector<double>& from,
                              const std::vector<double>& to) {
  if (from == to) return edges;
  const auto is_finite = [](double x) { return std::isfinite(x); };
  if (!std::ranges::equal(from, to, {}, is_finite, is_finite))
    throw std::invalid_argument("the mesh was made for a problem with other walls or breaks");
  const Index first = std::ranges::find_if(from, is_finite) - from.begin();
  const Index last = first + std::ranges::count_if(from, is_finite) - 1;
  for (double& edge : edges) {
    const Index k = std::max<Index>(std::ranges::upper_bound(from, edge) - from.begin() - 1, first);
    const bool is_between = edge > from[k] && k < last;
    const double stretch = is_between ? (to[k + 1] - to[k]) / (from[k + 1] - from[k]) : 1;
    edge = to[k] + stretch * (edge - from[k]);
  }
  return edges;
}

Matrix transfer(const Mesh& from, const Mesh& to, const Matrix& states) {
  const Index dofs = from.dofs;
  Matrix moved = Matrix::Zero(to.size(), states.cols());
  moved.bottomRows(dofs) = states.bottomRows(dofs);
  for (Index e = 0, f = 0; e < from.elements() && f < to.elements();) {
    const double lo = std::max(from.edges[e], to.edges[f]);
    const double hi = std::min(from.edges[e + 1], to.edges[f + 1]);
    const double overlap = hi - lo;
    const auto own = states.middleRows(e * dofs, dofs);
    if (overlap == from.width(e) && overlap == to.width(f)) {
      moved.middleRows(f * dofs, dofs) = own;
    } else if (overlap > 0) {
      const Basis& basis = from.basis(e);
      const double gap = basis.at_hi ? from.edges[e + 1] - hi : lo - from.edges[e];
      const Quadrature rule = basis.rule_on(gap / from.width(e), overlap / from.width(e));
      const auto places = [&](const Mesh& mesh, Index k) -> Vector {
        return (lo - mesh.edges[k] + overlap * rule.nodes.array()) / mesh.width(k);
      };
      const Matrix masses = product(legendre_rows(dofs, places(from, e), rule.weights.data()),
                                    product(basis.to_polynomial, own));
      moved.middleRows(f * dofs, dofs) +=
          product(legendre_rows(dofs, places(to, f)).transpose(), masses);
    }
    ++(from.edges[e + 1] < to.edges[f + 1] ? e : f);
  }
  return moved;
}

Vector distribution(const Mesh& mesh, const Vector& state, const Vector& x) {
  const Index dofs = mesh.dofs;
  Vector below(mesh.elements());
  below[0] = state[mesh.slot(kAtLo)];
  for (Index e = 1; e < mesh.elements(); ++e) below[e] = below[e - 1] + state[(e - 1) * dofs];
  std::vector<Index> elements(x.size());
  Vector s(x.size());
  for (Index i = 0; i < x.size(); ++i) {
    const Index e = elements[i] = mesh.element_of(x[i]);
    s[i] = std::clamp((x[i] - mesh.edges[e]) / mesh.width(e), 0.0, 1.0);
  }
  const Matrix p = legendre_rows(dofs + 1, s);
  Vector values(x.size());
  for (Index i = 0; i < x.size(); ++i) {
    const double* w = &state[elements[i] * dofs];
    values[i] = below[elements[i]] + w[0] * s[i];
    for (Index k = 1; k < dofs; ++k) values[i] += w[k] * (p(i, k + 1) - p(i, k - 1)) / 2;
  }
  return values;
}

Bulk bulk_of(const Mesh& mesh, const Vector& state) {
  const Basis& basis = mesh.basis();
  const Vector masses = node_masses(mesh, state).topRows(basis.nodes * mesh.elements());
  const double total = masses.sum();
  const std::array<double, 3> levels{kBulkTail * total, total / 2, (1 - kBulkTail) * total};
  std::array<double, 3> places{mesh.end(false), (mesh.end(false) + mesh.end(true)) / 2,
                               mesh.end(true)};
  double below = 0;
  double x = mesh.end(false);
  for (Index i = 0, found = 0; i < masses.size() && total > kShapelessMass; ++i) {
    const double cell =
        mesh.width(i / basis.nodes) * mesh.basis(i / basis.nodes).weights[i % basis.nodes];
    x = i % basis.nodes == 0 ? mesh.edges[i / basis.nodes] : x;
    for (; found < 3 && below + masses[i] > levels[found]; ++found)
      places[found] = x + cell * (levels[found] - below) / masses[i];
    below += masses[i];
    x += cell;
  }
  return {places[1], (places[2] - places[0]) / kBulkDeviations};
}

}  // namespace mkvlevy::grid
