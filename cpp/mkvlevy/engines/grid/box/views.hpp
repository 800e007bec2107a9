// One law on other boxes, from which more can be read.
#pragma once

#include "mkvlevy/engines/grid/box/box.hpp"
#include "mkvlevy/engines/grid/observe.hpp"

namespace mkvlevy::grid::box {

/// With elements along a coordinate, whose edges include these places and any circle's seam.
Still cut(const Still& law, Index coordinate, const std::vector<double>& places);

/// With each circle's coordinate within its ends.
Still wrapped(const Still& law);

/// Without the finest detail along an axis: what that changes is in doubt.
Still blurred(const Still& law, Index axis);

/// The law of direction.X.
Snapshot projected(const Still& law, const Vector& direction);

/// The law of some coordinates, in rising order.
Still marginal(const Still& law, const std::vector<Index>& coordinates);

/// The density at rows, without the mass that rests at walls.
Vector density(const Still& law, const Matrix& x);

}  // namespace mkvlevy::grid::box
