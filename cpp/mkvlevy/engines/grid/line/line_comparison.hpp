#pragma once

#include "mkvlevy/engines/grid/line/line_discretisation.hpp"
#include "mkvlevy/engines/grid/mean_differences.hpp"

namespace mkvlevy::grid::line {

/// What is compared of the coarse march, at the end of one of its windows.
struct LineCheckpoint {
  double time, tolerance;
  LineDensity law;
  ErrorWeights weighting;
  Vector means;
  double length;
  Eigen::Vector2d fluxes;
};

/// How far two marches differ: in the cdf, in the scalar functionals, in the fluxes and in two
/// moments. In the weak norm the means of a few smooth functions take the place of the cdf and the
/// fluxes.
class LineComparison {
 public:
  explicit LineComparison(const LineSetup& setup) : setup_(setup) {}

  /// They are compared at the start, and as soon as the coarse one has got any further.
  [[nodiscard]] static double next_time(const LineDiscretisation& coarse, bool is_first) {
    return is_first ? coarse.window().end : std::nextafter(coarse.window().end, kInfinity);
  }
  [[nodiscard]] static LineCheckpoint checkpoint(LineDiscretisation& coarse);
  void add(const LineCheckpoint& coarse, LineDiscretisation& fine);
  [[nodiscard]] double error() const;
  /// The difference of the cdfs, which `error` leaves out in the weak norm.
  [[nodiscard]] double cdf_difference() const { return cdf_; }
  [[nodiscard]] const ScalarHistory& flux_differences() const { return flux_differences_; }

 private:
  void add_fluxes(const LineCheckpoint& coarse, const LineDiscretisation& fine);

  const LineSetup& setup_;
  bool weak_ = false;
  double cdf_ = 0, waves_ = 0;
  MeanDifferences means_;
  /// The largest flux through each wall, and the largest difference that counts.
  Eigen::Vector2d largest_fluxes_ = Eigen::Vector2d::Zero(), flux_gaps_ = Eigen::Vector2d::Zero();
  ScalarHistory flux_differences_{Vector::Zero(2)};
};

}  // namespace mkvlevy::grid::line
