#pragma once

#include "mkvlevy/engines/grid/mesh.hpp"

namespace mkvlevy::grid {

/// What one march is asked for.
struct Settings {
  double horizon, tolerance, max_step;
  Index terms;
  /// The longest that a rough start may take to become resolved, as a share of the horizon.
  double opening;
  /// The windows in which the opening doubles its time.
  int opening_windows = 1;
  /// Whether the mesh moves with the mass, for a model without noise.
  bool transports = false;
  /// See `Gauge`.
  bool hazy = false;
};

/// The law at one time.
struct Still {
  MeshPtr mesh;
  Vector state;
};

/// The masses of nodes that move, and the place of their frame.
struct Cargo {
  Vector masses;
  double offset = 0;

  /// For the places of the nodes and then of the edges.
  [[nodiscard]] Still at(Index terms, const Vector& places) const;
};

/// The law on a stretch of time.
struct Window {
  double start, end;
  MeshPtr mesh;
  /// Legendre coefficients in columns: of the state, or of the places if there is a cargo.
  Matrix coefficients;
  Cargo cargo;
  /// What a limit had left of it.
  double tolerance;

  [[nodiscard]] bool moves_mesh() const { return cargo.masses.size() > 0; }
  /// The polynomials, with a column for each time.
  [[nodiscard]] Matrix values(const Vector& times) const;
  [[nodiscard]] Still at(double time) const;
};

}  // namespace mkvlevy::grid
