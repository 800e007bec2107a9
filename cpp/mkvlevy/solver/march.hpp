// One pass over [0, T] in adaptive windows, each held to a local tolerance.
#pragma once

#include "mkvlevy/solver/norm.hpp"
#include "mkvlevy/solver/solve.hpp"
#include "mkvlevy/solver/start.hpp"

namespace mkvlevy {

struct March {
  Path path;
  Norm norm;
  /// Times at which the signals were found to jump.
  std::vector<double> jumps = {};
  /// In the norm of the tolerance.
  double cubature_error = 0, noise = 0;
  Start start = {};
};

struct MarchSettings {
  double horizon, tolerance, max_step;
  Index nodes;
  /// A coarser march, whose mesh is refined and whose signals are the first guess.
  const March* guide;
};

March march(const Model& model, const MarchSettings& settings, Stats& stats);

}  // namespace mkvlevy
