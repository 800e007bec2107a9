// The leading eigenvalues of F' at a stationary law, by Arnoldi's method on its resolvent.
#pragma once

#include "mkvlevy/analysis/system.hpp"

namespace mkvlevy::analysis {

struct Modes {
  /// By falling real part, with both of a complex pair.
  ComplexVector rates;
  /// Of unit weighted length.
  ComplexMatrix shapes;
  /// What the iteration has left in each rate.
  Vector errors;
  double pace;
};

struct ModeRequest {
  /// The first so many are wanted to this share of the pace, and the sign of every other.
  Index wanted;
  double tolerance;
  /// If there are columns, only the rate nearest to `target` is wanted, whose shape they nearly
  /// span.
  Matrix hints;
  Complex target;

  [[nodiscard]] bool explores() const { return hints.cols() == 0; }
};

Modes leading_modes(System& system, const State& state, const ModeRequest& request);

}  // namespace mkvlevy::analysis
