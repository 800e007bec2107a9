#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "mkvlevy/numeric/constants.hpp"
#include "mkvlevy/numeric/errors.hpp"
#include "mkvlevy/numeric/linalg.hpp"

namespace mkvlevy::grid {

/// A singular attraction can draw mass into a point in a finite time, as in the model of Keller and
/// Segel (1970). The peak of the density then grows at least like one over the time that is left.
class CollapseDetector {
 public:
  /// Throws ConvergenceError once the peak grows ever faster, would be infinite before the horizon,
  /// and has outgrown the mesh.
  void add(double time, double horizon, double peak, Index unknowns) {
    // The time that is left must be below this share of the time so far.
    constexpr double kLeftShare = 0.2;
    // A mesh is outgrown at this many times its fewest unknowns, or at this many times the lowest
    // peak.
    constexpr Index kMostRefinement = 16;
    constexpr double kMostGrowth = 1e4;
    const double rate =
        std::log(peak / std::exchange(peak_, peak)) / (time - std::exchange(time_, time));
    const bool speeds_up = rate > std::max(std::exchange(rate_, rate), 0.0);
    lowest_ = std::min(lowest_, peak);
    fewest_ = fewest_ > 0 ? std::min(fewest_, unknowns) : unknowns;
    if (speeds_up && 1 / rate < std::min(kLeftShare * time, horizon - time) &&
        (unknowns > kMostRefinement * fewest_ || peak > kMostGrowth * lowest_)) {
      throw ConvergenceError(
          message("at t = ", time, " the law collapses to a point, or to a spike that the grid ",
                  "cannot follow; end before then, weaken the attraction, or soften its kernel"),
          time);
    }
  }

 private:
  double time_ = 0, peak_ = kInfinity, rate_ = 0, lowest_ = kInfinity;
  Index fewest_ = 0;
};

}  // namespace mkvlevy::grid
