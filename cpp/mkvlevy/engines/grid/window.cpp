#include "mkvlevy/engines/grid/window.hpp"

namespace mkvlevy::grid {
namespace {

/// An element that has shrunk to this share of its place holds an atom. It keeps the next share of
/// that.
constexpr double kCollapsed = 1e-12;
constexpr double kThinnest = 1e-3;

}  // namespace

Still Cargo::at(Index terms, const Vector& places) const {
  const Index nodes = basis_of(terms, false).nodes;
  Mesh mesh{{places.begin() + masses.size(), places.end()}, terms};
  Vector state = Vector::Zero(mesh.size());
  for (Index e = 0; e < mesh.elements(); ++e) {
    const double least = kCollapsed * std::abs(mesh.edges[e]) + kSmallestScale;
    Vector s = Vector::Constant(nodes, 0.5);
    if (mesh.width(e) > least) {
      s = ((places.segment(e * nodes, nodes).array() - mesh.edges[e]) / mesh.width(e))
              .max(0.0)
              .min(1.0);
    } else {
      mesh.edges[e + 1] = std::max(mesh.edges[e + 1], mesh.edges[e] + kThinnest * least);
    }
    state.segment(e * terms, terms) = legendre_rows(terms, s, &masses[e * nodes]).colwise().sum();
  }
  state[mesh.slot(kOffset)] = offset;
  return {std::make_shared<const Mesh>(std::move(mesh)), state};
}

Matrix Window::values(const Vector& times) const {
  const double length = std::max(end - start, kTiny);
  return product(coefficients, legendre(coefficients.cols(), (times.array() - start) / length));
}

Still Window::at(double time) const {
  const Vector own = values(Vector::Constant(1, time));
  return moves_mesh() ? cargo.at(mesh->terms, own) : Still{mesh, own};
}

}  // namespace mkvlevy::grid
