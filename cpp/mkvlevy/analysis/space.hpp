// How a stationary law is held. It is a plain description, so that the models of a family share it.
#pragma once

#include "mkvlevy/engines/grid/coordinate.hpp"

namespace mkvlevy::analysis {

struct Accuracy {
  double tolerance;
  /// Whether it checks a coarser result, and so needs a higher degree than its tolerance asks for.
  bool is_check = false;

  /// The unknowns of an element.
  [[nodiscard]] Index terms() const;
  bool operator==(const Accuracy&) const = default;
};

/// One axis: elements of `terms` unknowns each, or else that many `waves` between two edges.
struct Layout {
  std::vector<double> edges;
  Index terms = 0, waves = 0;
  /// The ends and the breaks of the coordinate that it was made for.
  std::vector<double> fixtures = {};

  /// With the edges that lie on fixtures moved to those of another model. The unknowns stay as they
  /// are, so that they are smooth in a parameter that moves a wall or a break.
  [[nodiscard]] Layout fitted(const grid::Coordinate& coordinate) const;
  bool operator==(const Layout&) const = default;
};

struct Space {
  Accuracy accuracy;
  /// None for the Fourier engine.
  std::vector<Layout> axes = {};

  bool operator==(const Space&) const = default;
};

struct State {
  Space space;
  Vector values;
};

/// The edges of both, without those that would leave a sliver.
std::vector<double> merged_edges(const Layout& first, const Layout& second);

/// With any breaks between their ends.
std::vector<double> with_breaks(std::vector<double> edges, const grid::Coordinate& coordinate);

}  // namespace mkvlevy::analysis
