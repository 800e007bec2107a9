// What a march on a box is asked for, and what it carries along.
#pragma once

#include "mkvlevy/engines/grid/box/box.hpp"

namespace mkvlevy::grid::box {

struct Settings {
  double horizon, tolerance, max_step;
  Index terms;
  /// The share of the limit on nodes that it may use.
  double room;
  /// The axes that have elements.
  std::vector<bool> elements;
};

struct Course {
  /// What a limit has left of it.
  double tolerance;
  /// Until this time the noise is still to smooth the start over these lengths.
  double opening = 0;
  Vector smoothing = {};
  /// The scales that a law keeps, however narrow it is.
  Vector least_widths = {};
  /// That at which the drift first changes distances.
  double rate = 0;
  /// The length of the next step.
  double step = kInfinity;
  /// Whether elements give up on the density; whether the start has detail that no box holds; and
  /// whether the law is one point for ever.
  bool hazy = false, is_rough = false, is_point = false;

  /// Waves hold no law that is narrower: they widen it, by less than any mean can tell.
  [[nodiscard]] Vector floors(const Still& law) const {
    constexpr double kFloorShare = 0.03;
    constexpr double kPlaceShare = 1e-13;
    return (kFloorShare * std::sqrt(tolerance) * least_widths)
        .cwiseMax(kPlaceShare * law.offset.cwiseAbs());
  }
};

/// A few steps on one box, from this law.
struct Window {
  double start, end;
  Still law;
  Course course;
};

/// The limit on nodes. Elements keep factors, so theirs is lower.
inline double most_nodes(Index dim, bool has_elements) {
  if (dim == 2) return has_elements ? 160'000 : 512 * 512;
  return has_elements ? 400'000 : 128 * 128 * 128;
}

}  // namespace mkvlevy::grid::box
