// One pass over [0, T] in adaptive windows, each held to a local tolerance.
#pragma once

#include "mkvlevy/stepping/path.hpp"
#include "mkvlevy/stepping/stepper.hpp"

namespace mkvlevy {

/// What every march of one solve shares.
struct Course {
  double horizon, max_step;
  const Feedback& feedback;
  /// Before it has seen any signals.
  Norm norm;
};

struct March {
  Path path;
  Norm norm;
  /// Times at which the signals were found to be discontinuous.
  std::vector<double> breaks = {};
  /// In the norm of the tolerance.
  double cubature_error = 0, jitter = 0;
  Start start = {};
  /// That of the iteration on each window.
  std::vector<double> contractions = {};
};

/// `guide`, if not null, is a coarser march whose mesh is refined and whose signals are the guess.
March march(Stepper& stepper, const Course& course, Resolution resolution, const March* guide,
            Stats& stats);

}  // namespace mkvlevy
