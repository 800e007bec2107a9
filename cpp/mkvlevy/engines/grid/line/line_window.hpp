#pragma once

#include "mkvlevy/engines/grid/elements/mesh.hpp"
#include "mkvlevy/engines/grid/history.hpp"
#include "mkvlevy/engines/grid/line/shared_scalars.hpp"

namespace mkvlevy::grid::line {

/// What one march is asked for.
struct LineSettings {
  double horizon, tolerance, max_step;
  Index dofs;
  /// The longest that a rough start may take to become resolved, as a share of the horizon.
  double initial_layer;
  /// The steps in which the initial layer doubles its time.
  double windows_per_doubling = 1;
  /// Whether the mesh moves with the mass, for a model without noise.
  bool lagrangian = false;
  /// See `ErrorWeights`.
  bool weak = false;
  /// It is null unless the line holds one of several populations.
  std::shared_ptr<const SharedScalars> shared = {};
};

/// The law at one time.
struct LineDensity {
  MeshPtr mesh;
  Vector state;
};

/// The masses of nodes that move, and the place of their frame.
struct CarriedMasses {
  Vector masses;
  double offset = 0;

  /// Returns the law for these places of the nodes and then of the edges.
  [[nodiscard]] LineDensity at(Index dofs, const Vector& places) const;
};

/// The law on a stretch of time.
struct LineWindow {
  double start, end;
  MeshPtr mesh;
  /// Legendre coefficients in columns: of the state, or of the places of the nodes if the mesh is
  /// Lagrangian.
  Matrix coefficients;
  CarriedMasses carried;
  /// The tolerance, which a limit on the work may have loosened.
  double tolerance;

  [[nodiscard]] Index bytes() const { return coefficients.size() * Index{sizeof(double)}; }
  /// A history may take this much, which is some thousand windows.
  [[nodiscard]] static Index most_kept_bytes() { return 24 << 20; }
  [[nodiscard]] bool moves_mesh() const { return carried.masses.size() > 0; }
  /// The polynomials, with a column for each time.
  [[nodiscard]] Matrix values(const Vector& times) const;
  [[nodiscard]] LineDensity at(double time) const;
};

/// Its first window has no length, and holds the law at the end of the initial layer.
struct LineHistory : History<LineWindow, LineSettings> {
  /// In the weak norm, how far the cdfs of two marches were apart away from any spike or edge.
  double cdf_error = 0;
  /// The sources of the delays, and the `WallRow`s, at all times.
  ScalarHistory past = {};
  /// How far the two fluxes of the marches were apart, where they were compared.
  ScalarHistory flux_differences = {};
};

}  // namespace mkvlevy::grid::line
