// How a stationary law is held. It is a plain description, so that the models of a family share it.
#pragma once

#include "mkvlevy/engines/grid/elements/coordinate.hpp"

namespace mkvlevy::analysis {

struct Accuracy {
  double tolerance;
  /// Whether it checks a coarser result, and so needs a higher degree than its tolerance asks for.
  bool is_check = false;

  /// The unknowns of an element.
  [[nodiscard]] Index dofs() const;
  bool operator==(const Accuracy&) const = default;
};

/// One axis between its edges: elements of `dofs` unknowns each, or else a Fourier axis with
/// `nodes`. Where the setup has rules for a frozen coordinate, `nodes` is the size of one.
struct AxisLayout {
  std::vector<double> edges;
  Index dofs = 0, nodes = 0;
  /// The ends and the breaks of the coordinate that it was made for.
  std::vector<double> fixed_points = {};

  /// Returns the layout with the edges that lie on walls and breaks moved to those of another
  /// problem. The unknowns stay as they are, so that they are smooth in a parameter that moves a
  /// wall or a break.
  [[nodiscard]] AxisLayout fitted(const grid::Coordinate& coordinate) const;
  bool operator==(const AxisLayout&) const = default;
};

struct Space {
  Accuracy accuracy;
  /// None for the Fourier engine.
  std::vector<AxisLayout> axes = {};

  bool operator==(const Space&) const = default;
};

struct StationaryState {
  Space space;
  Vector values;
};

/// The edges of both, without those that would leave a sliver.
std::vector<double> merged_edges(const AxisLayout& first, const AxisLayout& second);

/// Returns the edges with any breaks between their ends added.
std::vector<double> with_breaks(std::vector<double> edges, const grid::Coordinate& coordinate);

}  // namespace mkvlevy::analysis
