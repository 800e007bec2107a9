// The forward equation on a mesh.
#pragma once

#include "mkvlevy/engines/grid/coupling.hpp"
#include "mkvlevy/engines/grid/fluxes.hpp"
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
  /// Its drift is that in the frame.
  [[nodiscard]] const Fluxes& fluxes() const { return fluxes_; }
  /// The drift where the density is high.
  [[nodiscard]] double bulk_velocity() const { return bulk_velocity(fluxes_.drift(), 0); }
  [[nodiscard]] double anchor(Index state);

 private:
  /// And takes them from the drift.
  void find_velocities(Matrix& drift);
  [[nodiscard]] double bulk_velocity(const Matrix& drift, Index state) const;

  const Model& model_;
  Coupling coupling_;
  NodalProgram coefficients_;
  std::optional<BoundProgram> anchor_;
  Fluxes fluxes_;
  JumpOperator jumps_;
  MeshPtr mesh_;
  Motion motion_;
  Vector velocities_;
  /// That of the anchor at the start of the window.
  double first_velocity_ = 0;

  ShiftedSolver solver_;
  simd::Quartet shifts_{};
  /// The Jacobian's rows for the two atoms, and their rates of release.
  Matrix atom_rows_;
  std::array<double, 2> releases_{};
};

}  // namespace mkvlevy::grid
