// The next elements for a stationary law, on a line or along an axis of a box.
#pragma once

#include "mkvlevy/analysis/space.hpp"
#include "mkvlevy/engines/grid/outlook.hpp"

namespace mkvlevy::analysis {

/// A space is trimmed if that leaves this share of it.
inline constexpr double kWorthTrimming = 0.8;

struct MeshTask {
  const grid::Coordinate& coordinate;
  bool has_heavy_tails;
  double pace;
  Accuracy accuracy;
  /// The errors that the outlook may have, over the tolerance.
  double slack = 1;
};

/// The states are columns, whose errors add up.
grid::Mesh next_mesh(const MeshTask& task, const grid::Mesh& mesh, const MatrixView& states,
                     grid::Outlook outlook, bool trims);

}  // namespace mkvlevy::analysis
