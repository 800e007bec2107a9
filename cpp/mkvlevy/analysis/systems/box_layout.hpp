// Chooses the axes of a box for a stationary law.
#pragma once

#include "mkvlevy/analysis/space.hpp"
#include "mkvlevy/engines/grid/box/outlook.hpp"

namespace mkvlevy::analysis {

grid::box::Axis axis_of(const Layout& layout, const grid::Coordinate& coordinate);

/// One at rest that holds a moving axis at this offset.
Layout layout_of(const grid::box::Axis& axis, double offset, const grid::Coordinate& coordinate);

/// One that holds the laws of both.
Layout joined_layout(const Layout& first, const Layout& second, const grid::Coordinate& coordinate);

/// A law on its space, and what has been seen of it.
struct Survey {
  const grid::box::Model& model;
  const grid::box::Forward& forward;
  const Space& space;
  const grid::box::Still& law;
  const grid::box::Outlook& outlook;
  const grid::box::Course& course;
};

Layout next_layout(const Survey& survey, Index axis, Accuracy accuracy, bool trims);

/// Whether the nodes and the preconditioner's factors are within their limits.
bool is_affordable(const Space& space);

}  // namespace mkvlevy::analysis
