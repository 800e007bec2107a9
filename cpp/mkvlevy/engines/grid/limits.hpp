// The shares of a march's tolerance, and the limits on its work. With these shares, the worst
// error in a thousand random models with exact answers is a tenth of `tol`.
#pragma once

#include "mkvlevy/engines/grid/model.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::grid {

/// Elements split ahead of need at the first, and a window is redone at the second.
inline constexpr double kSplitShare = 0.5;
inline constexpr double kRedoShare = 2;
/// The last coefficient in time overstates the error, and also sees what a new mesh sets off.
inline constexpr double kTimeShare = 8;
/// Errors of the iteration and of the integrals add up over the windows.
inline constexpr double kIterationShare = 0.03;
inline constexpr double kIntegralShare = 0.1;
/// Below this, errors are rounding.
inline constexpr double kTightestTolerance = 1e-14;

/// The shortest window, as a share of its time.
inline constexpr double kShortestWindow = 1e-14;
/// A formula that fails on a window below this share of its time does not fail by a bad guess.
inline constexpr double kBlamelessWindow = 1e-8;
/// A formula of the time is sampled in at least this many windows.
inline constexpr double kFewestTimedWindows = 32;
/// A law that collapses keeps this share of its largest width as its scale.
inline constexpr double kCollapse = 1e-3;

/// A limit first brings a haze. Then it loosens the tolerance, while any is left.
inline double loosened(double tolerance, const char* cause, double time) {
  constexpr double kLoosening = 10;
  constexpr double kLoosestTolerance = 0.2;
  if (kLoosening * tolerance <= kLoosestTolerance) return kLoosening * tolerance;
  throw ConvergenceError(
      message("at t = ", time, " the law ", cause, " at any tolerance; add noise, or use simulate"),
      time);
}

/// Throws if a march can go no further.
inline void require_progress(double time, double step, double horizon, double place,
                             Index attempts) {
  if (step < kShortestWindow * time || step < kSmallestScale * horizon || !(place <= kBlownUp)) {
    throw ConvergenceError(
        message("at t = ", time,
                " the windows have become too short: the solution may blow up there; shorten T"),
        time);
  }
  if (attempts > limits::kWindows)
    throw ConvergenceError(
        message("at t = ", time, " the limit on windows is reached; shorten T or loosen tol"),
        time);
}

/// Fields and jumps tie every element to every other, and transport ties none. At these numbers of
/// unknowns, a march takes some 25 MiB.
inline Index most_unknowns(const Model& model, bool transports) {
  return model.has_fields() ? 1500 : !model.jumps.empty() ? 2400 : transports ? 10'000 : 5000;
}

}  // namespace mkvlevy::grid
