// The shares of a march's tolerance that each source of error may take. They are calibrated on the
// tests' random models with exact answers.
#pragma once

#include <algorithm>
#include <cmath>

#include "mkvlevy/engines/grid/elements/basis.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::grid {

/// An element splits ahead of need at kSplitShare, and a window is taken again at kRedoShare.
inline constexpr double kSplitShare = 0.5;
inline constexpr double kRedoShare = 2;
/// The last coefficient in time overstates the error, and also sees what a new mesh sets off.
inline constexpr double kTimeShare = 8;
/// Errors of the iteration and of the integrals add up over the windows.
inline constexpr double kIterationShare = 0.03;
inline constexpr double kIntegralShare = 0.1;
/// The fine march has this share of the coarse one's tolerance.
inline constexpr double kFinerShare = 1.0 / 16;
/// On a line the fine march of a resolved law errs by a twentieth of the coarse one's error or
/// less. So it is charged this share of their difference.
inline constexpr double kChargedShare = 0.25;
/// Gauss's rule is exact far beyond the highest coefficient, so that counts by only this share.
inline constexpr double kBeyondRule = 0.03;
/// Below this, errors are rounding.
inline constexpr double kTightestTolerance = 1e-14;
/// The cdf may err by ten times `tol`, and is held to this many.
inline constexpr double kCdfSlack = 4;
/// After a break a flux changes like the root of the time, which no polynomial follows. So on steps
/// below this share of the horizon, a line holds only the mass that has passed a wall.
inline constexpr double kUnresolvedFluxShare = 1e-3;

/// A formula that fails on a step below this share of its time does not fail by a bad guess.
inline constexpr double kBlamelessStep = 1e-8;
/// A law that collapses keeps this share of its largest width as its scale.
inline constexpr double kCollapse = 1e-3;

/// An element needs about as many unknowns as there are digits, and a few more.
inline Index dofs_for(double tolerance) {
  return std::clamp<Index>(2 * std::lround(1.5 - std::log10(tolerance) / 2), 8, kMostDofs - 2);
}

/// A march that meets a limit first turns to the weak norm. After that it loosens its tolerance,
/// while any is left.
inline double loosened(double tolerance, const char* cause, double time) {
  constexpr double kLoosening = 10;
  constexpr double kLoosestTolerance = 0.2;
  if (kLoosening * tolerance <= kLoosestTolerance) return kLoosening * tolerance;
  throw ConvergenceError(
      message("at t = ", time, " the law ", cause, " at any tolerance; add noise, or use simulate"),
      time);
}

}  // namespace mkvlevy::grid
