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

/// The same model about the centre of its start, if that lies on a term's discontinuity. There the
/// first tiny displacements decide the mean, and adding them to the centre would round them away.
/// The signals are the same in both.
std::optional<Model> centred_on_discontinuity(const Model& model);

/// The same for callables, whose discontinuities are unknown: the time by which a point mass has
/// moved so far that rounding no longer shows at the tolerance, and no smooth term has changed
/// much.
double rounding_forgotten(const Model& model, const Vector& signals, double tolerance);

}  // namespace mkvlevy
