// What a march on a box is asked for, and what it carries along.
#pragma once

#include <algorithm>

#include "mkvlevy/engines/grid/box/box.hpp"
#include "mkvlevy/engines/grid/history.hpp"
#include "mkvlevy/stepping/scalar_history.hpp"

namespace mkvlevy::grid::box {

struct BoxSettings {
  double horizon, tolerance, max_step;
  Index dofs;
  /// The share of the limit on nodes that it may use.
  double room;
  /// The axes that have elements.
  std::vector<bool> elements;
  /// The size of the first box's rule, along each axis that has one. It may be empty.
  std::vector<Index> rule_sizes = {};
};

struct BoxControls {
  /// The tolerance, which a limit on the work may have loosened.
  double tolerance;
  /// Until this time the noise is still to smooth the start over these lengths.
  double initial_layer = 0;
  Vector smoothing = {};
  /// The scales that a law keeps, however narrow it is.
  Vector least_widths = {};
  /// The rate at which the drift changes distances at the start.
  double rate = 0;
  /// The length of the window's first step.
  double step = kInfinity;
  /// Whether the elements are in the weak norm; whether the start has detail that no box holds; and
  /// whether the law is one point for ever.
  bool weak = false, is_rough = false, is_point = false;

  /// The least widths of a law on Fourier axes. A narrower one is widened, by less than any mean
  /// can tell.
  [[nodiscard]] Vector floors(const BoxDensity& law) const {
    constexpr double kFloorShare = 0.03;
    constexpr double kPlaceShare = 1e-13;
    return (kFloorShare * std::sqrt(tolerance) * least_widths)
        .cwiseMax(kPlaceShare * law.offset.cwiseAbs());
  }
};

/// A few steps on one box, from this law.
struct BoxWindow {
  double start, end;
  BoxDensity law;
  BoxControls controls;

  [[nodiscard]] Index bytes() const { return law.masses.values.size() * Index{sizeof(double)}; }
  [[nodiscard]] Index most_kept_bytes() const { return (law.box->dim() == 2 ? 48 : 256) << 20; }
};

/// It holds the laws at the starts of windows. Those at other times are marched to when they are
/// read. The last law is a window of no length, and a stationary law has no other.
struct BoxHistory : History<BoxWindow, BoxSettings> {
  /// The times at which two marches were compared, and how far their cdfs were apart.
  std::vector<double> checked_times = {}, cdf_errors = {};
  /// The sources of the delays.
  ScalarHistory past = {};

  /// Returns the largest error of the cdfs at the checks on both sides of a time, and at `more`
  /// checks beyond each.
  [[nodiscard]] double cdf_error(double time, Index more) const {
    const Index after =
        std::ranges::lower_bound(checked_times.begin(), checked_times.end() - 1, time) -
        checked_times.begin();
    const Index first = std::max<Index>(after - more - (checked_times[after] == time ? 0 : 1), 0);
    return *std::max_element(cdf_errors.begin() + first,
                             cdf_errors.begin() + std::min(after + more + 1, count(cdf_errors)));
  }
};

/// The limit on nodes. Elements keep factors, so theirs is lower.
inline double most_nodes(Index dim, bool has_elements) {
  if (dim == 2) return has_elements ? 160'000 : 512 * 512;
  return has_elements ? 400'000 : 128 * 128 * 128;
}

}  // namespace mkvlevy::grid::box
