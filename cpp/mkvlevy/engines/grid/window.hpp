#pragma once

#include "mkvlevy/engines/grid/mesh.hpp"

namespace mkvlevy::grid {

/// What one march is asked for.
struct Settings {
  double horizon, tolerance, max_step;
  Index terms;
  /// The longest that a rough start may take to become resolved, as a share of the horizon.
  double opening;
  /// The windows in which the opening doubles its time.
  int opening_windows = 1;
};

/// The state on a stretch of time, as Legendre coefficients in columns.
struct Window {
  double start, end;
  MeshPtr mesh;
  Matrix coefficients;
  /// Those that the march had then.
  double tolerance, blur;

  /// With a column for each time.
  [[nodiscard]] Matrix at(const Vector& times) const {
    const double length = std::max(end - start, kTiny);
    return product(coefficients, legendre(coefficients.cols(), (times.array() - start) / length));
  }
};

}  // namespace mkvlevy::grid
