// Drift and diffusion along one coordinate, by the discontinuous Galerkin method.
#pragma once

#include "mkvlevy/engines/grid/coordinate.hpp"
#include "mkvlevy/engines/grid/edge_rule.hpp"
#include "mkvlevy/engines/grid/mesh.hpp"
#include "mkvlevy/numeric/block_tridiagonal.hpp"

namespace mkvlevy::grid {

/// It takes many states at once, each with its own coefficients.
class Fluxes {
 public:
  explicit Fluxes(const Coordinate& coordinate) : coordinate_(coordinate) {}

  void set_mesh(MeshPtr mesh);
  /// At the nodes. Each state has a column for each element, and one for the slots.
  void set_coefficients(Matrix drift, Matrix diffusion);

  /// States are columns.
  [[nodiscard]] Matrix rates(const Matrix& states, const Matrix& node_masses) const;
  /// The Jacobian's part among the elements, and its rows for the two atoms.
  [[nodiscard]] BlockTridiagonal jacobian(Index state) const;
  [[nodiscard]] Matrix atom_rows(Index state) const;
  /// The rate at which a wall without noise lets go of the mass that rests on it.
  [[nodiscard]] double release(Index state, bool upper) const;

  [[nodiscard]] const Matrix& drift() const { return drift_; }
  [[nodiscard]] const Matrix& diffusion() const { return diffusion_; }
  /// The rows of `Basis::fit` for those.
  [[nodiscard]] const Matrix& drift_fit() const { return drift_fit_; }
  [[nodiscard]] const Matrix& diffusion_fit() const { return diffusion_fit_; }
  /// For each element of the last state, the width of the layer that stands for trapped mass.
  [[nodiscard]] const Vector& layers() const { return layers_; }
  /// Whether the mesh ends at a break that no mass of this state can cross.
  [[nodiscard]] bool is_closed(Index state, bool upper) const;

 private:
  void soften_traps(Index state);
  [[nodiscard]] Side side(Index state, Index element, bool upper) const;
  [[nodiscard]] EdgeRule rule(Index state, Index edge) const;

  const Coordinate& coordinate_;
  MeshPtr mesh_;
  /// The inner edges that are breaks.
  std::vector<Index> broken_edges_;
  Vector layers_;
  Matrix drift_, diffusion_, drift_fit_, diffusion_fit_;
};

}  // namespace mkvlevy::grid
