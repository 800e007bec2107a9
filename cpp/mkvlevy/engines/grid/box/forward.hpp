// The forward equation on a box. Its state is the masses and then the offset.
#pragma once

#include <map>

#include "mkvlevy/engines/grid/box/coupling.hpp"
#include "mkvlevy/engines/grid/box/element_lines.hpp"
#include "mkvlevy/engines/grid/box/shared_jumps.hpp"
#include "mkvlevy/stepping/split_step.hpp"

namespace mkvlevy::grid::box {

Vector state_of(const Still& law);
Still still_of(BoxPtr box, const Vector& state);

class Forward final : public SplitSystem {
 public:
  Forward(const Model& model, double tolerance);

  /// Finds the means and the coefficients. With `follows`, waves move with the mean drift.
  void evaluate(double time, const Still& law, bool follows);
  /// Fits the operators to the law last evaluated, for the steps that start from it. Returns the
  /// largest rate that is not in the stiff part.
  double prepare();

  void rates(double time, const Vector& state, Vector& out) override;
  [[nodiscard]] bool is_stiff() const override { return !lines_.empty(); }
  void linearise() override;
  void factor(double step) override;
  void solve(Vector& b) override;
  [[nodiscard]] bool splits_oscillation() const override { return splits_oscillation_; }

  // Of the law last evaluated, and along the axes.
  [[nodiscard]] const Coupling& coupling() const { return coupling_; }
  [[nodiscard]] const Matrix& drift() const { return drift_; }
  /// That of the frame, and the mean drift.
  [[nodiscard]] const Vector& velocity() const { return velocity_; }
  [[nodiscard]] const Vector& mean_drift() const { return mean_drift_; }
  [[nodiscard]] Matrix mean_diffusion() const;
  [[nodiscard]] ElementLines::Coefficients coefficients(Index axis) const;
  /// What those do to any masses within the lines of one axis that is not frozen.
  [[nodiscard]] Vector rates_along(Index axis, const Vector& masses);
  /// The largest diffusion along an axis, over its mean.
  [[nodiscard]] double unevenness(Index axis) const;
  [[nodiscard]] bool is_closed(Index axis, bool upper) const;
  /// That of the fields and of the shared jumps, relatively.
  [[nodiscard]] double error() const;

 private:
  struct Waves {
    /// `own` has the fading, and the diffusion if that is constant; if not, `curvature` takes it.
    AxisMap convergence, own, curvature;
    double diffusion = 0;
    /// The exponent of the jumps along this axis alone, at its harmonics; `own` has that too.
    ComplexVector jumps;
  };

  [[nodiscard]] static Index pair(Index i, Index j) { return i * (i + 1) / 2 + j; }
  [[nodiscard]] bool varies() const { return diffusion_.rows() > 0; }
  /// Whether the drift outweighs the diffusion even on the narrowest element of an axis.
  [[nodiscard]] bool is_transport(Index axis) const;
  void set_box(BoxPtr box);
  void evaluate(double time);
  /// Says whether it has left the drift's flux in `flux_`, for the caller to add.
  bool add_own_rates(Index axis, const Vector& masses, double* out);
  void share_out_jumps();
  void find_drift();
  void find_diffusion();
  /// Sets `scratch_` to the masses times a factor, and times one entry of the diffusion unless that
  /// is -1.
  void weigh(Index entry, double factor);

  const Model& model_;
  double tolerance_;
  Coupling coupling_;
  BoundProgram drift_program_, diffusion_program_;
  std::map<Index, ElementLines> lines_;
  std::optional<SharedJumps> jumps_;
  std::vector<Waves> waves_;

  Still law_;
  bool follows_ = true, is_prepared_ = false, splits_oscillation_ = false;
  /// From x's drift and diffusion to y's.
  Matrix inverse_frame_, to_diffusion_;
  Matrix drift_, diffusion_;
  /// The part of the diffusion that is the same at all nodes.
  Vector constants_;
  Vector velocity_, mean_drift_, flux_, scratch_;
};

}  // namespace mkvlevy::grid::box
