// A mesh on which some transitions keep their digits.
//
// Errors of the elements and of the steps are small beside the local density as long as both follow
// its exponential rise. If a transition has the probability exp(-action), the density rises at the
// rate action / t along its most likely path, and falls in space at the wavenumber
// sqrt(rate / a), or |b| / a against the drift: see Freidlin and Wentzell (1984).
// Errors far from that path do not reach its end.
#pragma once

#include <span>

#include "mkvlevy/engines/grid/elements/mesh.hpp"
#include "mkvlevy/engines/grid/transition/line_coefficients.hpp"
#include "mkvlevy/engines/grid/transition/transitions.hpp"

namespace mkvlevy::grid::transition {

/// What one pass resolves.
struct RefinementLevel {
  /// Each level is finer than the one before in every respect, so that they share no error.
  int level;
  /// For each transition, the largest action that it may have.
  std::vector<double> actions;
  /// For each transition, how often the element at its place is halved, as beside a kink.
  std::vector<int> halvings;
  /// Whether a tail of a stationary law is read. What lies beyond the mesh is then missing from it.
  bool needs_whole_tail = false;

  /// The factor by which lengths have shrunk since the first level.
  [[nodiscard]] double fineness() const { return std::exp2(level / 2.0); }
};

inline bool has_jumps(const line::LineSetup& setup) {
  return !setup.jumps.empty() || setup.problem.generator.find<StateJumps>() != nullptr;
}

/// Returns null if it would have more than `most_unknowns`.
MeshPtr transition_mesh(const LineCoefficients& coefficients,
                        std::span<const Transition> transitions, const RefinementLevel& resolution,
                        Index most_unknowns);

/// The state of a point mass.
Vector point_state(const Mesh& mesh, double place);

struct MeshValue {
  double value = std::numeric_limits<double>::quiet_NaN();
  /// For a density, the last terms of its element's series. They show a kink that two meshes share.
  double truncation = 0;
};

/// A density or a tail of a state. Places are those of the mesh.
MeshValue read_state(const Mesh& mesh, const Eigen::Ref<const Vector>& state, Reading reading,
                     double place);

}  // namespace mkvlevy::grid::transition
