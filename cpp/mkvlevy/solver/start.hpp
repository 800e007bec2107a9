// The signals just after time zero, which the first window must agree with.
#pragma once

#include "mkvlevy/solver/norm.hpp"
#include "mkvlevy/terms/means.hpp"

namespace mkvlevy {

struct Start {
  double instant = 0;
  Vector signals = {};
  /// In the norm of the tolerance.
  double error = 0;
};

/// After an instant, a point mass on a discontinuity has left it, and nothing else has moved.
Start probe_start(const Model& model, Means& means, Norm& norm, const Vector& guess, double instant,
                  double tolerance);

/// The time by which the noise has spread a point mass so far that rounding its place, or that of a
/// discontinuity, no longer shows at the tolerance. No smooth term has changed much by then.
double rounding_forgotten(const Model& model, const Vector& signals, double tolerance);

}  // namespace mkvlevy
