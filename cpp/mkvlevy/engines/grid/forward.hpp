// The forward equation on a mesh, by the discontinuous Galerkin method.
#pragma once

#include "mkvlevy/engines/grid/coupling.hpp"
#include "mkvlevy/engines/grid/flux.hpp"
#include "mkvlevy/engines/grid/jump_operator.hpp"
#include "mkvlevy/numeric/block_tridiagonal.hpp"
#include "mkvlevy/stepping/collocation.hpp"

namespace mkvlevy::grid {

/// How the frame moves during one window.
struct Motion {
  enum class Kind : std::uint8_t {
    none,
    /// With the drift where the density is high, plus `bias`.
    with_bulk,
    /// With the drift at the frame's origin, where an atom or a spike is.
    with_origin,
    /// With the model's anchor.
    with_anchor
  };

  Kind kind = Kind::none;
  double bias = 0;
  /// The offset at the window's start, and its length.
  double offset = 0, length = 1;
};

class Forward final : public StiffSystem {
 public:
  Forward(const Model& model, double tolerance, bool heavy_tails);

  void set_mesh(MeshPtr mesh);
  void set_motion(const Motion& motion) { motion_ = motion; }

  /// Finds the means and the coefficients.
  void evaluate(const Vector& times, const Matrix& states);
  [[nodiscard]] Matrix rates(const Vector& times, const Matrix& states) override;
  void factor(Index stage, const simd::Quartet& shifts) override;
  void solve(simd::Quartet* b) override;

  // Of the states last evaluated.
  [[nodiscard]] Coupling& coupling() { return coupling_; }
  /// The drift in the frame and the diffusion at the nodes, with a column for each element and one
  /// for the slots; and the rows of `Basis::fit` for both.
  [[nodiscard]] const Matrix& drift() const { return drift_; }
  [[nodiscard]] const Matrix& diffusion() const { return diffusion_; }
  [[nodiscard]] const Matrix& drift_fit() const { return drift_fit_; }
  [[nodiscard]] const Matrix& diffusion_fit() const { return diffusion_fit_; }
  /// For each element, the width of the layer that stands for trapped mass, or zero.
  [[nodiscard]] const Vector& layers() const { return layers_; }
  /// The drift where the density is high.
  [[nodiscard]] double bulk_velocity(Index state) const;
  [[nodiscard]] double anchor(Index state);

 private:
  void find_velocities(const Matrix& states);
  void soften_traps(Index state);
  [[nodiscard]] Side side(Index state, Index element, bool upper) const;
  [[nodiscard]] EdgeRule rule(Index state, Index edge) const;
  /// The rate at which a wall without noise lets go of the mass that rests on it.
  [[nodiscard]] double release(Index state, bool upper) const;
  [[nodiscard]] BlockTridiagonal local_jacobian(Index state) const;

  const Model& model_;
  Coupling coupling_;
  NodalProgram coefficients_;
  std::optional<BoundProgram> anchor_;
  JumpOperator jumps_;
  MeshPtr mesh_;
  /// The inner edges that are breaks.
  std::vector<Index> broken_edges_;
  Motion motion_;
  Vector velocities_, layers_;
  /// That of the anchor at the start of the window.
  double first_velocity_ = 0;
  Matrix drift_, diffusion_, drift_fit_, diffusion_fit_;

  ShiftedSolver solver_;
  simd::Quartet shifts_{};
  /// The Jacobian's rows for the two atoms, and their rates of release.
  Matrix atom_rows_;
  std::array<double, 2> releases_{};
};

}  // namespace mkvlevy::grid
