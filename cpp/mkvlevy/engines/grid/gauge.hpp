// How much an error counts, by where it is and how fine it is.
#pragma once

#include "mkvlevy/engines/grid/mesh.hpp"

namespace mkvlevy::grid {

/// What an element's polynomial leaves out of the cdf, from how its unknowns fall off.
double truncation(const double* unknowns, Index terms);

/// The power of x whose mean the tails must get right, if moments exist below this order.
int tail_power(double tail_index);

struct Gauge {
  Bulk bulk;
  /// Gives up on the cdf next to an edge or a spike that moves, and keeps smooth means.
  bool hazy = false;
  /// Tails count as they do for this power of x.
  int power = 0;
  /// Detail below this length will have been smoothed out before anyone looks.
  double smoothing = 0;

  /// At most one.
  [[nodiscard]] double focus(double lo, double hi) const;
  /// The same without any haze.
  [[nodiscard]] double sharp_focus(double width) const;
  /// Elements below this width count for less.
  [[nodiscard]] double finest() const;
  /// At least one.
  [[nodiscard]] double tail_weight(double lo, double hi) const;
  /// The distance beyond which that of a square grows no more.
  [[nodiscard]] double tail_reach() const;
  /// The truncation that counts.
  [[nodiscard]] double unresolved(const double* unknowns, Index terms, double lo, double hi) const;
  [[nodiscard]] double distance(double x) const { return std::abs(x - bulk.median); }
};

}  // namespace mkvlevy::grid
