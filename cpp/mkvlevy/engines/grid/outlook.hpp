#pragma once

#include "mkvlevy/engines/grid/forward.hpp"
#include "mkvlevy/engines/grid/gauge.hpp"

namespace mkvlevy::grid {

/// How well a mesh holds one state. Errors are weighted, so that they compare with the tolerance.
struct Outlook {
  struct End {
    /// The mass of the last element, and that at its far side. Both are zero if nothing can leave.
    double mass = 0, pressure = 0;
    /// The outward drift over the distance from the bulk.
    double stretching = 0;
  };

  Gauge gauge;
  /// For each element: the weight of its errors, and its weighted mass.
  Vector importance, masses;
  /// The error of its polynomial, and that of its rule for the coefficients and the means.
  Vector truncation, roughness;
  std::array<End, 2> ends;
  /// That of the careful integrals.
  double integral_error = 0;
  /// Averages over the mass: the drift, its slope's size, and the diffusion without the jumps'.
  double velocity = 0, stiffness = 0, diffusion = 0;

  [[nodiscard]] double error(Index e) const { return std::max(truncation[e], roughness[e]); }
  [[nodiscard]] double worst() const {
    return std::max({largest(truncation), largest(roughness), ends[0].pressure, ends[1].pressure});
  }
  /// Throws ConvergenceError if mass presses on an end that no mesh could get ahead of.
  void require_no_escape(const Mesh& mesh, double tolerance, double time, double horizon) const;
  /// Those of a state's entries.
  [[nodiscard]] Vector weights(const Mesh& mesh, double offset, double tolerance) const;
};

/// For the one state that `forward` has just evaluated, in a frame at rest.
Outlook outlook_of(const Model& model, Forward& forward, const Mesh& mesh, const Vector& state,
                   const Gauge& gauge, double horizon);

}  // namespace mkvlevy::grid
