// The Fokker-Planck equation p_t = -(b p)' + (a p)'' along one coordinate, by the discontinuous
// Galerkin method. On an element [l, r], and for each polynomial phi of its basis, the weak form is
//
//   d/dt int phi p dx = int (b phi' + a phi'') p dx - [F phi + (a p) phi'] from l to r.
//
// `Basis::to_rates` takes the integral by Gauss's rule. At an edge, `EdgeRule` gives the numerical
// flux F = b p - (a p)' and the value of a p from the two sides. Neighbours share F, so the mass
// (phi = 1) is conserved exactly. The drift's flux is upwinded, and the diffusion has a symmetric
// interior penalty, as in Arnold (1982).
//
// Walls are classified as by Feller (1952). Mass leaves a reflecting wall at once, unless the drift
// there does not point inwards and the diffusion vanishes at least like the distance. Then the wall
// is an exit, and the mass rests on it as an atom.
#pragma once

#include "mkvlevy/engines/grid/elements/coordinate.hpp"
#include "mkvlevy/engines/grid/elements/edge_rule.hpp"
#include "mkvlevy/engines/grid/elements/mesh.hpp"
#include "mkvlevy/numeric/block_tridiagonal.hpp"

namespace mkvlevy::grid {

/// It takes many states at once, each with its own coefficients.
class AdvectionDiffusion {
 public:
  explicit AdvectionDiffusion(const Coordinate& coordinate) : coordinate_(coordinate) {}

  void set_mesh(MeshPtr mesh);
  /// Takes b and a at the nodes. Each state has a column for each element, and one for the slots.
  void set_coefficients(Matrix drift, Matrix diffusion);

  /// Returns the right side of the weak form, for states that are columns.
  [[nodiscard]] Matrix rates(const Matrix& states, const Matrix& node_masses) const;
  /// The Jacobian's part among the elements, and its rows for the two atoms.
  [[nodiscard]] BlockTridiagonal jacobian(Index state) const;
  [[nodiscard]] Matrix atom_rows(Index state) const;
  /// Adds the part among neighbouring elements that comes from a field in the drift. `map` takes a
  /// state to the field at the nodes, and `slopes` are those of the drift by the field.
  void add_field_jacobian(const Vector& node_masses, const Matrix& slopes, const MatrixView& map,
                          BlockTridiagonal& blocks) const;
  /// The rates that a unit of mass on each wall gives to the elements and to the two atoms, with a
  /// column for each wall.
  [[nodiscard]] Matrix atom_columns(Index state) const;
  /// Takes the rates of jumps, and puts what they bring to a wall that does not hold it back into
  /// the element there.
  void reflect(Matrix& rates) const;
  /// The same for one column, under the coefficients of one state.
  void reflect(Index state, Eigen::Ref<Vector> rates) const;
  /// The share of a source on an inner edge that belongs to the element above it. With that share,
  /// the numerical flux is exact for the kink or the step that the source makes.
  [[nodiscard]] double share_above(Index state, Index edge) const;

  [[nodiscard]] const Matrix& drift() const { return drift_; }
  [[nodiscard]] const Matrix& diffusion() const { return diffusion_; }
  /// The rows of `Basis::fit`, applied to the drift and to the diffusion.
  [[nodiscard]] const Matrix& drift_fit() const { return drift_fit_; }
  [[nodiscard]] const Matrix& diffusion_fit() const { return diffusion_fit_; }
  /// For each element of the last state, the width of the layer that stands for trapped mass.
  [[nodiscard]] const Vector& layers() const { return layers_; }
  /// Those of the coordinate's singular walls that the drift of this state lets mass reach.
  [[nodiscard]] std::array<double, 2> singular_walls(Index state) const;
  /// Where the diffusion vanishes like the distance from a reflecting wall, the density is a power
  /// of that distance times a smooth function. Returns that power for `wall_basis`, as an average
  /// over the states with these weights, or zero.
  [[nodiscard]] double wall_power(bool upper, const Vector& weights) const;
  /// Whether the mesh ends at a break that no mass of this state can cross.
  [[nodiscard]] bool is_closed(Index state, bool upper) const;

 private:
  void regularise_sinks(Index state);
  [[nodiscard]] Side side(Index state, Index element, bool upper) const;
  /// Whether the mesh ends at a reflecting wall on this side.
  [[nodiscard]] bool reflects(bool upper) const;
  /// Whether the drift at an end of the mesh points inwards, beyond the error of its extrapolation.
  [[nodiscard]] bool pushes_in(Index state, bool upper) const;
  /// Whether a reflecting wall keeps the mass that reaches it, until a jump takes that away.
  [[nodiscard]] bool holds(Index state, bool upper) const;
  /// For one that does not: the rates that a unit of mass on it gives to the element there.
  [[nodiscard]] Vector release(Index state, bool upper) const;
  /// The lower side's share of the flux between two elements.
  [[nodiscard]] double lean(const Side& below, const Side& above) const;
  [[nodiscard]] EdgeRule rule(Index state, Index edge) const;

  const Coordinate& coordinate_;
  MeshPtr mesh_;
  /// The inner edges that are breaks.
  std::vector<Index> broken_edges_;
  Vector layers_;
  Matrix drift_, diffusion_, drift_fit_, diffusion_fit_;
};

}  // namespace mkvlevy::grid
