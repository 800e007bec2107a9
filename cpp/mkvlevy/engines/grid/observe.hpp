// What is read from a solution.
#pragma once

#include "mkvlevy/engines/grid/history.hpp"

namespace mkvlevy::grid {

struct Observation {
  /// The time and the levels' means, with a column for each time.
  Matrix known;
  /// How far they may be off through tails or singularities that the solve had no reason to follow,
  /// relative to max(1, their sizes).
  double error = 0;
  /// The part of that which a solve with these means in its model would mend.
  double mendable = 0;
};

/// At rising times.
Observation observe(const Model& model, const Start& start, const History& history,
                    const Levels& levels, const Vector& times);

/// The law at one time.
struct Snapshot {
  /// The edges are measured from the offset.
  double offset;
  Vector edges;
  /// With a column for each element; and what each leaves out of the cdf.
  Matrix unknowns;
  Vector errors;
  /// The masses at the two ends.
  std::array<double, 2> atoms;
};

Snapshot snapshot_of(const Mesh& mesh, const Matrix& state, bool hazy);
Snapshot snapshot(const Model& model, const Start& start, const History& history, double time);

}  // namespace mkvlevy::grid
