#pragma once

#include <algorithm>

#include "mkvlevy/stepping/scalar_history.hpp"

namespace mkvlevy::grid::line {

/// The time and the first scalar functionals, where a line holds only one of several populations.
/// They are sums over all of those, which a line reads in place of its own.
struct SharedScalars {
  /// The sources of the delays, and then the scalars.
  ScalarHistory past = {};
  /// The least value that each scalar has had. One that was never negative is not read as such.
  Vector least = {};
  /// The scalars at some rising times, in columns, which go before the past.
  Matrix latest = {};

  /// Returns a column for each time.
  [[nodiscard]] Matrix at(const Vector& times) const {
    Matrix scalars(std::max(least.size(), latest.rows()), times.size());
    const Vector known = latest.size() > 0 ? Vector(latest.row(0)) : Vector();
    for (Index j = 0; j < times.size(); ++j) {
      const Index k = std::lower_bound(known.begin(), known.end(), times[j]) - known.begin();
      if (k < known.size() && known[k] == times[j]) {
        scalars.col(j) = latest.col(k);
        continue;
      }
      const Vector own = past.at(times[j]).tail(least.size());
      scalars.col(j) = (least.array() < 0).select(own, own.cwiseMax(0));
      scalars(0, j) = times[j];
    }
    return scalars;
  }
};

}  // namespace mkvlevy::grid::line
