// The stiff part of the equation on a box, which implicit steps solve for: along each axis with
// elements in turn, or for one Fourier mode at a time.
#include "mkvlevy/engines/grid/box/box_fokker_planck.hpp"

namespace mkvlevy::grid::box {
namespace {

/// Above this Péclet number b^2 h / a of a step h, the modes that it barely damps also turn in it.
/// From 2 to 10 it served a dozen models with walls alike.
constexpr double kTransportPeclet = 10;
/// Two solves in turn leave out a mixed derivative, and their extrapolation then grows for a strong
/// correlation. Solving for a step this many times longer damps it, and keeps the order. The
/// factor was tuned on local-stochastic volatility, with a correlation of -0.8.
constexpr double kImplicitness = 1.3;

}  // namespace

double BoxFokkerPlanck::transport_time(Index axis) const {
  const double diffusion = mean_diffusion()(axis, axis) + setup_.coordinates[axis].jumps.diffusion;
  return kTransportPeclet * std::max(diffusion, kTiny) /
         (drift_.col(axis).cwiseAbs2().maxCoeff() + kTiny);
}

ModeSolver::ModeEquation BoxFokkerPlanck::mode_equation(Index axis) const {
  const Index other = 1 - axis;
  const Lines lines(law_.masses.shape, other);
  const auto entry = [&](Index k) -> Vector {
    return varies() ? lines.gathered(&diffusion_(0, k), 0, 1) : Matrix::Zero(lines.length, 1);
  };
  const Vector mixed = 2 * (entry(pair(1, 0)).array() + constants_[pair(1, 0)]);
  Matrix across = law_.box->axes[other].minus_derivative() * mixed.asDiagonal();
  across.diagonal().array() += lines.gathered(&drift_(0, axis), 0, 1).array() - velocity_[axis];
  return {lines_.at(other).first_jacobian(coefficients(other)), std::move(across),
          fourier_operators_[axis].symbol, entry(pair(axis, axis))};
}

bool BoxFokkerPlanck::is_solved_exactly() const {
  const auto axis = setup_.homogeneous_axis;
  return axis && solves_modes(*axis) && term_speed_ == 0 && resets_.empty() &&
         setup_.coordinates[1 - *axis].jumps.empty() &&
         setup_.problem.functionals.parts().empty() && !setup_.problem.traits.reads_time;
}

void BoxFokkerPlanck::linearise() {
  transport_time_ = kInfinity;
  splits_mixed_derivative_ = false;
  modes_.reset();
  if (const auto axis = setup_.homogeneous_axis; axis && solves_modes(*axis)) {
    modes_.emplace(*law_.box, *axis, mode_equation(*axis));
    return;
  }
  const Matrix diffusion = linearised_diffusion();
  for (auto& [axis, lines] : lines_) {
    ElementLines::Coefficients own = coefficients(axis);
    if (varies()) own.diffusion = &diffusion(0, pair(axis, axis));
    lines.linearise(own);
    if (lines_.size() > 1) transport_time_ = std::min(transport_time_, transport_time(axis));
    for (Index j = 0; j < axis; ++j) {
      const Index k = pair(axis, j);
      if (lines_.contains(j) && (constants_[k] != 0 || (varies() && !diffusion.col(k).isZero(0))))
        splits_mixed_derivative_ = true;
    }
  }
}

void BoxFokkerPlanck::factor(double step) {
  if (modes_) return modes_->factor(step);
  for (auto& [axis, lines] : lines_)
    lines.factor(splits_mixed_derivative_ ? kImplicitness * step : step);
}

// Lines that differ make ripples across them, which the lines that are alike then damp.
void BoxFokkerPlanck::solve_lines(double* b) const {
  for (const bool alike : {false, true}) {
    for (const auto& [axis, lines] : lines_) {
      if (lines.were_alike() == alike) lines.solve(b);
    }
  }
}

void BoxFokkerPlanck::solve(Vector& b) {
  if (modes_) return modes_->solve(b.data());
  solve_lines(b.data());
  if (resets_.empty()) return;
  // What the solve has brought to a wall restarts, and is solved for in turn.
  Vector landed = restarted(b.head(drift_.rows()));
  solve_lines(landed.data());
  const Vector again = restarted(landed);
  b.head(landed.size()) += landed + again;
}

}  // namespace mkvlevy::grid::box
