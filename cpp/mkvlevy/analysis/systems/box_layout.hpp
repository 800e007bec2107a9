// Chooses the axes of a box for a stationary law.
#pragma once

#include "mkvlevy/analysis/space.hpp"
#include "mkvlevy/engines/grid/box/box_indicators.hpp"

namespace mkvlevy::analysis {

grid::box::Axis axis_of(const AxisLayout& layout, const grid::box::BoxSetup& setup, Index i);

/// Returns the layout at rest that holds a moving axis at this offset.
AxisLayout layout_of(const grid::box::Axis& axis, double offset,
                     const grid::Coordinate& coordinate);

/// Returns a layout that holds the laws of both.
AxisLayout joined_layout(const AxisLayout& first, const AxisLayout& second,
                         const grid::Coordinate& coordinate);

/// A law on its space, and what has been seen of it.
struct InspectedLaw {
  const grid::box::BoxSetup& setup;
  const grid::box::BoxFokkerPlanck& equation;
  const Space& space;
  const grid::box::BoxDensity& law;
  const grid::box::BoxIndicators& indicators;
  const grid::box::BoxControls& controls;
};

AxisLayout next_layout(const InspectedLaw& inspected, Index axis, Accuracy accuracy, bool trims);

/// Whether the nodes and the preconditioner's factors are within their limits.
bool is_affordable(const Space& space);

}  // namespace mkvlevy::analysis
