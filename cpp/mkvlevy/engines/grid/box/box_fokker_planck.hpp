// The Fokker-Planck equation on a box. In the coordinates of the axes its weak form is
//
//   d/dt E phi(X) = E[b . grad phi + a : hess phi] + E L phi(X),
//
// for products phi of the axes' basis functions. Here b is the drift less the frame's velocity, a
// is the diffusion matrix, and L is the sum of the `BoxTerm`s. The unknowns are the masses m of the
// nodes, so that the rule of the nodes turns this into
//
//   m' = sum_i D_i (b_i m) + sum_ij D_i D_j (a_ij m) + L* m,
//
// where D_i is minus the derivative along axis i. Along an axis with elements, `ElementLines` takes
// b_i and a_ii instead. A state is the masses and then the offset of the frame.
#pragma once

#include <map>

#include "mkvlevy/engines/grid/box/box_functionals.hpp"
#include "mkvlevy/engines/grid/box/box_terms.hpp"
#include "mkvlevy/engines/grid/box/element_lines.hpp"
#include "mkvlevy/engines/grid/box/mode_solver.hpp"
#include "mkvlevy/numeric/circulant.hpp"
#include "mkvlevy/stepping/split_step.hpp"

namespace mkvlevy::grid::box {

Vector state_of(const BoxDensity& law);
BoxDensity density_of(BoxPtr box, const Vector& state);

class BoxFokkerPlanck final : public SplitSystem {
 public:
  /// `past` must outlive it. It is null for a stationary law.
  BoxFokkerPlanck(const BoxSetup& setup, double tolerance, const ScalarHistory* past = nullptr);

  /// Finds the functionals and the coefficients. With `follows`, the Fourier axes move with the
  /// mean drift.
  void evaluate(double time, const BoxDensity& law, bool follows);
  /// Fits the operators to the law last evaluated, for the steps that start from it. Returns the
  /// largest rate that is not in the stiff part. The drift along Fourier axes is slowed where it is
  /// fastest, at nodes that together hold no more than `negligible` mass. If that is
  /// positive, the derivatives of the filtered modes are cut down too.
  double prepare(double negligible = 0);

  /// The mass that these would put where the drift is slowed, times the share that it loses there.
  [[nodiscard]] double slowed_mass(const Vector& masses) const {
    return std::abs(masses.sum() - masses.dot(slowing_));
  }

  void rates(double time, const Vector& state, Vector& out) override;
  [[nodiscard]] bool is_stiff() const override { return !lines_.empty(); }
  void linearise() override;
  void factor(double step) override;
  void solve(Vector& b) override;
  [[nodiscard]] bool is_solved_exactly() const override;
  [[nodiscard]] bool splits_oscillation(double step) const override {
    return step > transport_time_;
  }

  // These describe the law last evaluated, in the coordinates of the axes.
  [[nodiscard]] const BoxFunctionals& functionals() const { return functionals_; }
  [[nodiscard]] const Matrix& drift() const { return drift_; }
  /// The velocity of the frame, and the mean drift.
  [[nodiscard]] const Vector& velocity() const { return velocity_; }
  [[nodiscard]] const Vector& mean_drift() const { return mean_drift_; }
  [[nodiscard]] Matrix mean_diffusion() const;
  [[nodiscard]] ElementLines::Coefficients coefficients(Index axis) const;
  /// Returns the rates that the coefficients give to any masses, along one axis that is not frozen.
  [[nodiscard]] Vector rates_along(Index axis, const Vector& masses);
  /// The rates at which these masses arrive at the nodes from a place on, along one axis.
  [[nodiscard]] Vector arrivals(Index axis, bool upper, double place, const Vector& masses);
  /// Finds the fluxes that do not feed back too, and evaluates the law again with them.
  void find_fluxes(double time);
  [[nodiscard]] DelayReader& delays() { return functionals_.delays(); }
  /// After `prepare`: takes any mass off the walls that reset.
  void clear_reset_walls(Vector& masses) const;
  /// The largest diffusion along an axis.
  [[nodiscard]] double largest_diffusion(Index axis) const;
  /// That over its mean.
  [[nodiscard]] double unevenness(Index axis) const {
    return largest_diffusion(axis) / (std::abs(mean_diffusion()(axis, axis)) + kTiny);
  }
  /// Whether implicit steps take this axis one Fourier mode at a time.
  [[nodiscard]] bool solves_modes(Index axis) const {
    return setup_.homogeneous_axis == axis && !lines_.contains(axis) && !lines_.empty();
  }
  [[nodiscard]] bool is_closed(Index axis, bool upper) const;
  /// The powers of the density at the walls of an axis that has elements and is not frozen.
  [[nodiscard]] std::array<double, 2> wall_powers(Index axis) const {
    return lines_.at(axis).wall_powers(coefficients(axis), law_.masses, tolerance_);
  }
  /// The relative error of the fields and of the terms' rates.
  [[nodiscard]] double error() const;

 private:
  struct FourierOperators {
    /// The multiplier `own` holds the filter, and the diffusion if that is constant. Otherwise
    /// `curvature` takes the diffusion.
    CirculantMap minus_derivative, own, curvature;
    double diffusion = 0;
    /// The symbol of `own`, at the harmonics.
    ComplexVector symbol;
  };

  struct BoxReset {
    Index axis;
    bool upper;
    BoxLanding landing;
    /// One at the nodes on the wall, and otherwise zero.
    Vector wall = {};
  };

  [[nodiscard]] static Index pair(Index i, Index j) { return i * (i + 1) / 2 + j; }
  [[nodiscard]] bool varies() const { return diffusion_.rows() > 0; }
  void set_box(BoxPtr box);
  void evaluate(double time);
  void prepare_terms();

  // The stiff part, in box_implicit.cpp.
  /// The time after which the fastest drift along an axis outweighs the diffusion.
  [[nodiscard]] double transport_time(Index axis) const;
  [[nodiscard]] ModeSolver::ModeEquation mode_equation(Index axis) const;
  void solve_lines(double* b) const;

  // The absorbing walls, in box_walls.cpp.
  [[nodiscard]] EdgeShares edge_shares() const;
  /// The functionals and the coefficients, for the fluxes as they stand.
  void find_coefficients(double time);
  [[nodiscard]] bool reads_fluxes_at_once() const;
  [[nodiscard]] Vector measured_fluxes();
  void set_resets();
  /// Takes what the walls that reset have got out of some changes, and returns where it lands.
  [[nodiscard]] Vector restarted(Eigen::Ref<Vector> changes) const;

  /// Adds minus the derivative of the values along an axis to `out`, or writes it there.
  void differentiate(Index axis, const Vector& values, double* out, bool add) const;
  /// Says whether it has left the drift's flux in `flux_`, for the caller to add.
  bool add_own_rates(Index axis, const Vector& masses, double* out);

  /// Returns the rates at which the drift turns the highest modes at each node, with a column for
  /// each axis, after it has set `slowing_`.
  [[nodiscard]] Eigen::ArrayXXd slowed_speeds(double negligible);
  void find_drift();
  void find_diffusion();
  /// The diffusion that a change of the law feels. Where a reads the density p, that is the
  /// derivative of a p by p.
  [[nodiscard]] Matrix linearised_diffusion();
  /// Sets `scratch_` to the masses times a factor, and times one entry of the diffusion unless that
  /// is -1.
  void weigh(Index entry, double factor);

  const BoxSetup& setup_;
  double tolerance_;
  BoxFunctionals functionals_;
  BoxProgram drift_program_, diffusion_program_;
  std::map<Index, ElementLines> lines_;
  std::optional<ModeSolver> modes_;
  std::vector<std::unique_ptr<BoxTerm>> terms_;
  std::vector<Flux> fluxes_;
  std::vector<BoxReset> resets_;
  /// For each Fourier axis, what the terms add to the multiplier, at its harmonics.
  std::vector<ComplexVector> symbols_;
  std::vector<FourierOperators> fourier_operators_;

  /// Minus the derivative along each axis with elements.
  std::vector<AxisMap> element_derivatives_;
  BoxDensity law_;
  bool follows_ = true, is_prepared_ = false, splits_mixed_derivative_ = false;
  /// The least among the axes with elements, if there are several.
  double transport_time_ = kInfinity;
  /// The maps from the drift and the diffusion of x to those of the axes' coordinates y.
  Matrix inverse_frame_, to_diffusion_;
  Matrix drift_, diffusion_;
  /// The part of the diffusion that is the same at all nodes.
  Vector constants_;
  /// The factors, of at most one, on the drift along Fourier axes.
  Vector slowing_;
  /// The largest rate that the terms add outside the axes' symbols.
  double term_speed_ = 0;
  Vector velocity_, mean_drift_, flux_, scratch_;
};

}  // namespace mkvlevy::grid::box
