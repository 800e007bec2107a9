// One step of Radau's method, as elements and harmonics both take it.
#pragma once

#include "mkvlevy/stepping/collocation.hpp"
#include "mkvlevy/stepping/step_controller.hpp"

namespace mkvlevy::grid::line {

/// A step may stretch by a tenth to reach a stop.
inline constexpr StepTuning kLineTuning{.even_steps = 1.1, .stretch = 0.1};

/// The start of a step, and its stages.
Vector step_times(double start, double end);
/// The same with both ends moved just inside, as a formula may switch there.
Vector inner_step_times(double start, double end, double horizon);

/// The stages' increments if the state kept this slope.
Matrix along_slope(const Vector& slope, double length);

/// Improves the increments from a guess, for a march with this tolerance. Returns the sweeps, or
/// zero if the iteration has failed.
int collocate(Collocation& collocation, StiffSystem& system,
              const Collocation::CollocationStep& step, double tolerance, Matrix& increments);

/// How the step that `collocate` has just taken went.
Attempt judged(Collocation& collocation, StiffSystem& system,
               const Collocation::CollocationStep& step, double tolerance, const Matrix& increments,
               int sweeps);

/// A change of the masses at some angles that is uneven, of their own size, and keeps their sum.
Vector disturbance(const Vector& masses, const Eigen::ArrayXd& angles);

}  // namespace mkvlevy::grid::line
