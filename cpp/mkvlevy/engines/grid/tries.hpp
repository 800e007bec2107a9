// Pairs of marches, each tighter than the last, until a pair agrees.
#pragma once

#include "mkvlevy/engines/grid/limits.hpp"

namespace mkvlevy::grid {

/// The second march has this share of the first's tolerance.
inline constexpr double kFinerShare = 1.0 / 16;
/// The first is disturbed by this share of its tolerance, so that an unstable state shows.
inline constexpr double kDisturbance = 0.01;
/// Each further try aims this far below what the last one suggests.
inline constexpr int kMostTries = 3;
inline constexpr double kTighteningMargin = 0.2;

struct Work {
  Index rejected = 0, sweeps = 0, unknowns = 0;
  /// Whether a limit made it loosen its tolerance.
  bool limited = false;
  /// What no comparison of marches would show, as that of their integrals.
  double shared_error = 0;

  /// Counts a coarser march too.
  void add(const Work& coarse) {
    rejected += coarse.rejected;
    sweeps += coarse.sweeps;
    limited = limited || coarse.limited;
  }
};

template <class History>
struct Solved {
  History history;
  /// How far the two marches differ, with the errors that they share.
  double error = kInfinity;
  Index marches = 0;
  Work work = {};
};

/// An element needs about as many unknowns as there are digits, and a few more.
inline Index terms_for(double tolerance) {
  return std::clamp<Index>(2 * std::lround(1.5 - std::log10(tolerance) / 2), 8, kMostTerms - 2);
}

/// `march_twice` takes the first march's tolerance, and the tries before this one.
template <class History>
Solved<History> until_agreed(double tol,
                             const std::function<Solved<History>(double, int)>& march_twice) {
  Solved<History> best{};
  double tolerance = tol;
  for (int tries = 0; tries < kMostTries; ++tries) {
    Solved<History> solution = march_twice(tolerance, tries);
    if (solution.work.limited && !(solution.error < 1))
      throw ConvergenceError(
          "the law is too rough for the limits on unknowns and windows; add noise, or use simulate",
          solution.history.ends.front());
    const double excess = solution.error / tol;
    const bool hopeless = solution.work.limited || solution.error > best.error / 2 ||
                          kFinerShare * tolerance <= kTightestTolerance;
    if (tries == 0 || solution.error < best.error) best = std::move(solution);
    best.marches = Index{2} * (tries + 1);
    if (excess <= 1 || hopeless) break;
    tolerance = std::max(tolerance * kTighteningMargin / excess, kTightestTolerance / kFinerShare);
  }
  return best;
}

}  // namespace mkvlevy::grid
