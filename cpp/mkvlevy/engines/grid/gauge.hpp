// How much an error counts, by where it is and how fine it is.
#pragma once

#include "mkvlevy/engines/grid/mesh.hpp"

namespace mkvlevy::grid {

/// What an element's polynomial leaves out of the cdf, from how its unknowns fall off.
double truncation(const double* unknowns, Index terms);

/// An infinite density or an atom is never resolved. So on elements below this share of the law's
/// width, errors count as they do for smooth means: by the square of the element's width.
inline constexpr double kBlur = 1e-4;

struct Gauge {
  Bulk bulk;
  double blur = kBlur;
  /// Tails count as they do for this power of x.
  int power = 0;
  /// Detail below this length will have been smoothed out before anyone looks.
  double smoothing = 0;

  /// At most one.
  [[nodiscard]] double focus(double width) const;
  /// At least one.
  [[nodiscard]] double tail_weight(double lo, double hi) const;
  /// The truncation that counts, for an element of this width.
  [[nodiscard]] double unresolved(const double* unknowns, Index terms, double width) const;
  [[nodiscard]] double distance(double x) const { return std::abs(x - bulk.median); }
};

}  // namespace mkvlevy::grid
