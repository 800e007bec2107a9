// The Fokker-Planck equation on a line, in its weak form. For each basis function phi,
//
//   d/dt E phi(X) = E L phi(X),
//
// where L is the generator. The unknowns are these means, so there is no mass matrix. The drift and
// the diffusion are assembled by `AdvectionDiffusion`, and every other term is a `LineTerm`. The
// mesh lies in a frame that may move, whose velocity is taken from the drift.
#pragma once

#include "mkvlevy/engines/grid/elements/advection_diffusion.hpp"
#include "mkvlevy/engines/grid/line/line_events.hpp"
#include "mkvlevy/engines/grid/line/line_functionals.hpp"
#include "mkvlevy/engines/grid/line/line_terms.hpp"
#include "mkvlevy/engines/grid/line/nodal_program.hpp"
#include "mkvlevy/numeric/block_tridiagonal.hpp"
#include "mkvlevy/stepping/collocation.hpp"

namespace mkvlevy::grid::line {

/// How the frame moves during one window.
struct FrameMotion {
  enum class Follows : std::uint8_t {
    nothing,
    /// With the drift where the density is high, plus `bias`.
    bulk,
    /// With the drift at the frame's origin, where an atom or a spike is.
    origin,
    /// With the model's anchor.
    anchor
  };

  Follows follows = Follows::nothing;
  double bias = 0;
  /// The offset at the window's start, its length, and that start.
  double offset = 0, length = 1, start = 0;
};

class LineFokkerPlanck final : public StiffSystem {
 public:
  /// `past` must outlive it. It is null for a stationary law.
  LineFokkerPlanck(const LineSetup& setup, double tolerance, bool heavy_tails,
                   const ScalarHistory* past = nullptr);

  void set_mesh(MeshPtr mesh);
  void set_motion(const FrameMotion& motion) { motion_ = motion; }

  /// Finds the functionals. Returns the drift in the frame and the diffusion, at the nodes.
  [[nodiscard]] std::pair<Matrix, Matrix> coefficients(const Vector& times, const Matrix& states,
                                                       const Matrix& wall_fluxes = {});
  /// Finds those, and gives them to the fluxes.
  void evaluate(const Vector& times, const Matrix& states, const Matrix& wall_fluxes = {});
  /// The fluxes through the walls that a state gives, if the coefficients have those same fluxes.
  /// The drift and the diffusion only count at a wall that the law `touches`.
  [[nodiscard]] Eigen::Vector2d consistent_fluxes(double time, const Vector& state,
                                                  std::array<bool, 2> touches);
  /// For the linearised equation of a stationary law: what is added to the rates at which the two
  /// walls let their mass go.
  void set_release_inputs(const Eigen::Vector2d& inputs) { release_inputs_ = inputs; }
  /// The fluxes through the walls, as the slots of the states have them.
  [[nodiscard]] Matrix wall_fluxes_of(const Matrix& states);
  [[nodiscard]] Matrix rates(const Vector& times, const Matrix& states) override;
  void factor(Index stage, const simd::Quartet& shifts) override;
  void solve(simd::Quartet* b) override;

  // These describe the states last evaluated.
  [[nodiscard]] LineFunctionals& functionals() { return functionals_; }
  /// Its drift is that in the frame.
  [[nodiscard]] const AdvectionDiffusion& fluxes() const { return fluxes_; }
  /// The drift where the density is high.
  [[nodiscard]] double bulk_velocity() const { return bulk_velocity(fluxes_.drift(), 0); }
  [[nodiscard]] double anchor(Index state);
  [[nodiscard]] TermMisfits term_misfits();

 private:
  [[nodiscard]] const ScalarHistory* past() const { return functionals_.values().delays.past; }
  /// The rates without the resets.
  [[nodiscard]] Matrix free_rates(const Vector& times, const Matrix& states,
                                  const Matrix& wall_fluxes);
  /// The rates at which a wall lets its mass go. `arrivals` are those at which it gets more.
  [[nodiscard]] Vector released(const LineReset& reset, const Vector& times, const Matrix& states,
                                const Vector& arrivals) const;
  /// The slopes of a coefficient at the nodes, as some columns change by these amounts.
  [[nodiscard]] Matrix slopes_of(NodalProgram& coefficient, Index stage, const Matrix& changes);
  /// The Jacobian of the drift and the diffusion, with the stiff part of their fields.
  [[nodiscard]] LineJacobian local_jacobian(Index stage);
  void couple_resets(Index stage, std::vector<Coupling>& couplings);
  void couple_feedback(Index stage, std::vector<Coupling>& couplings);
  void factor_atoms(const Matrix& columns);
  void solve_uncoupled(simd::Quartet* b);
  /// Finds the frame's velocities, and subtracts them from the drift.
  void find_velocities(Matrix& drift);
  [[nodiscard]] double bulk_velocity(const Matrix& drift, Index state) const;

  const LineSetup& setup_;
  LineFunctionals functionals_;
  NodalProgram drift_, diffusion_;
  std::optional<BoundProgram> anchor_;
  AdvectionDiffusion fluxes_;
  std::vector<std::unique_ptr<LineTerm>> terms_;
  std::vector<LineReset> resets_;
  Eigen::Vector2d release_inputs_ = Eigen::Vector2d::Zero();
  /// The slots' increments in the step last seen, and the fluxes at its start and its stages.
  Matrix passed_ = Matrix::Zero(2, kStages), step_fluxes_ = Matrix::Zero(2, 1 + kStages);
  /// If a flux feeds back: the arguments last given to `free_rates`.
  struct LastRates {
    Vector times;
    Matrix states, wall_fluxes;
  };
  std::optional<LastRates> last_;
  CoupledSolver coupled_;
  MeshPtr mesh_;
  FrameMotion motion_;
  Vector velocities_;
  /// The anchor's velocity at the start of the window.
  double first_velocity_ = 0;

  ShiftedSolver solver_;
  simd::Quartet shifts_{};
  /// The Jacobian's rows for the two atoms. If mass can leave them: the solves of its two columns,
  /// and for each shift the inverse of the atoms' Schur complement.
  Matrix atom_rows_;
  std::array<std::vector<simd::Quartet>, 2> atom_images_;
  std::array<Eigen::Matrix2cd, 4> atom_inverses_;
};

}  // namespace mkvlevy::grid::line
