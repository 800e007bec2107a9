#include "mkvlevy/engines/grid/line/line_step.hpp"

#include "mkvlevy/engines/grid/march_pair.hpp"
#include "mkvlevy/numeric/errors.hpp"
#include "mkvlevy/numeric/separable.hpp"

namespace mkvlevy::grid::line {
namespace {

/// A step whose iteration fails is cut to this share.
constexpr double kFailedShrink = 1.0 / 3;
/// A step that takes more sweeps than this is near to failing, so the steps do not grow after it.
constexpr int kSlowSweeps = 24;
/// The harmonics of a disturbance.
constexpr Index kDisturbedWaves = 8;

}  // namespace

Vector step_times(double start, double end) {
  Vector times(1 + kStages);
  times << start, start + (end - start) * radau_grid(kStages).nodes.array();
  times[kStages] = end;
  return times;
}

Vector inner_step_times(double start, double end, double horizon) {
  Vector times = step_times(start, end);
  times[0] = just_after(start, horizon);
  times[kStages] = just_before(end, horizon);
  return times;
}

Matrix along_slope(const Vector& slope, double length) {
  return product(slope, length * radau_grid(kStages).nodes.transpose());
}

int collocate(Collocation& collocation, StiffSystem& system,
              const Collocation::CollocationStep& step, double tolerance, Matrix& increments) {
  try {
    return collocation.solve(
        system, step, std::max(kIterationShare * tolerance, kTightestTolerance / 2), increments);
  } catch (const NotFinite&) {
    // The guess may be at fault, unless the window is very short.
    if (step.end - step.start < kBlamelessStep * step.end) at_time(step.start, [] { throw; });
    return 0;
  }
}

Attempt judged(Collocation& collocation, StiffSystem& system,
               const Collocation::CollocationStep& step, double tolerance, const Matrix& increments,
               int sweeps) {
  if (sweeps == 0) return Attempt::failure("the iteration does not converge", kFailedShrink);
  const Collocation::StepError error =
      at_time(step.start, [&] { return collocation.error(system, step, increments); });
  const double allowed = kTimeShare * tolerance;
  Attempt attempt = Attempt::measured(error.whole / allowed);
  // Only the smooth part of the error would grow with the length.
  if (attempt.verdict == Attempt::Verdict::passed) attempt.excess = error.smooth / allowed;
  if (sweeps > kSlowSweeps) attempt.most_factor = 1;
  return attempt;
}

// The harmonic k has the amplitude 1 / k^2 and the phase k^2, so that no symmetry is left.
Vector disturbance(const Vector& masses, const Eigen::ArrayXd& angles) {
  const Vector numbers = Vector::LinSpaced(kDisturbedWaves, 1, kDisturbedWaves);
  const Eigen::ArrayXd squares = numbers.cwiseAbs2();
  const Split waves = phases(angles, numbers);
  const Vector uneven = product(waves.re, Vector(squares.cos() / squares)) -
                        product(waves.im, Vector(squares.sin() / squares));
  return masses.array() * (uneven.array() - masses.dot(uneven));
}

}  // namespace mkvlevy::grid::line
