#pragma once

#include <span>

#include "mkvlevy/engines/grid/box/box_discretisation.hpp"
#include "mkvlevy/engines/grid/mean_differences.hpp"

namespace mkvlevy::grid::box {

/// Rows of frequencies along the axes and their diagonals, at each of these multiples. The rows of
/// `axes` are the frequencies of the axes. On a circle they are rounded to its harmonics.
Matrix compared_frequencies(const Domain& domain, const Matrix& axes,
                            std::span<const double> multiples);

/// What is compared of the coarse march at one time.
struct BoxCheckpoint {
  double time;
  /// Frequencies on the law's scale, one a row, and the transform of X - offset at them.
  Matrix frequencies;
  ComplexVector transform;
  Vector offset;
  /// Whether the initial layer is over, so that the law has a scale.
  bool has_scale;
  /// Where each coordinate levels off, for its moments.
  Vector center, reach;
  /// The scalar functionals and then those moments.
  Vector means;
};

/// How far two marches differ: in the scalar functionals, in two moments and in the transform.
class BoxComparison {
 public:
  /// The history receives the times of the checks, and how far the cdfs may be apart at each.
  /// While the law is resolved, the fine march is `charged` this share of the differences.
  BoxComparison(const BoxSetup& setup, BoxHistory& history, double charged)
      : setup_(setup), history_(history), caution_(charged) {}

  [[nodiscard]] static double next_time(const BoxDiscretisation& coarse, bool is_first);
  [[nodiscard]] BoxCheckpoint checkpoint(const BoxDiscretisation& coarse) const;
  /// The fine march stands at the checkpoint's time.
  void add(const BoxCheckpoint& coarse, const BoxDiscretisation& fine);
  [[nodiscard]] double error() const {
    return caution_ * std::max(transforms_, means_.largest_relative());
  }

 private:
  const BoxSetup& setup_;
  BoxHistory& history_;
  double transforms_ = 0, caution_;
  MeanDifferences means_;
};

}  // namespace mkvlevy::grid::box
